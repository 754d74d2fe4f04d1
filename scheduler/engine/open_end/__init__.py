"""Mends what the stand-in tools of a horizon make a search get wrong."""
