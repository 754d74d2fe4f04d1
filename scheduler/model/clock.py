"""Dates as minutes, and back. Minutes are real ones, also across a change to or from summer time."""

from datetime import UTC, datetime, timedelta, tzinfo


def minutes_since(start: datetime, moment: datetime) -> float:
    """A time without a zone is read in the other's zone."""
    zone = start.tzinfo or moment.tzinfo or UTC
    return (in_zone(moment, zone).astimezone(UTC) - in_zone(start, zone).astimezone(UTC)).total_seconds() / 60


def date_after(start: datetime, minutes: float) -> datetime:
    """To the second."""
    span = timedelta(seconds=round(minutes * 60))
    return (start.astimezone(UTC) + span).astimezone(start.tzinfo) if start.tzinfo else start + span


def in_zone(moment: datetime, zone: tzinfo | None) -> datetime:
    return moment.replace(tzinfo=moment.tzinfo or zone)
