"""Keeps a plan current from the fab's reports, unattended."""
