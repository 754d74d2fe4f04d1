"""Dates as minutes."""

from datetime import datetime, tzinfo


def minutes_since(start: datetime, moment: datetime) -> float:
    """A time without a zone is read in the other's zone."""
    zone = start.tzinfo or moment.tzinfo
    return (in_zone(moment, zone) - in_zone(start, zone)).total_seconds() / 60


def in_zone(moment: datetime, zone: tzinfo | None) -> datetime:
    return moment.replace(tzinfo=moment.tzinfo or zone)
