"""A history of track-ins and track-outs: reading it, tidying it, and deriving a case's tables from it."""
