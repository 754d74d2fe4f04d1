"""Dates as minutes, and back. Minutes are real ones, also across a change to or from summer time."""

from datetime import UTC, datetime, timedelta, tzinfo

from dateutil.tz import tzlocal


class ImpliedZone(tzlocal):
    """This machine's, for tables that name no zone. Files then get times without one too."""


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


def is_repeated(moment: datetime) -> bool:
    """Whether its wall clock time comes twice, as the clocks go back."""
    first, second = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return first > second


def as_written(moment: datetime) -> datetime:
    """For a file or a cell. In the repeated hour, even a zone that is only implied must be given."""
    is_plain = isinstance(moment.tzinfo, ImpliedZone) and not is_repeated(moment)
    return moment.replace(tzinfo=None) if is_plain else moment
