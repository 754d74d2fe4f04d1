"""Dates as minutes, and back. Minutes are real ones, also across a change to or from summer time."""

from datetime import UTC, datetime, timedelta, tzinfo

from dateutil.tz import tzlocal


class ImpliedZone(tzlocal):
    """This machine's time zone, assumed for tables that name none. Output files then omit the zone too."""


def minutes_since(start: datetime, moment: datetime) -> float:
    """Returns the minutes from `start` to `moment`. If only one has a time zone, both are read in that zone."""
    zone = start.tzinfo or moment.tzinfo or UTC
    return (in_zone(moment, zone).astimezone(UTC) - in_zone(start, zone).astimezone(UTC)).total_seconds() / 60


def date_after(start: datetime, minutes: float) -> datetime:
    """Returns the date and time `minutes` after `start`, rounded to the second."""
    span = timedelta(seconds=round(minutes * 60))
    return (start.astimezone(UTC) + span).astimezone(start.tzinfo) if start.tzinfo else start + span


def in_zone(moment: datetime, zone: tzinfo | None) -> datetime:
    return moment.replace(tzinfo=moment.tzinfo or zone)


def is_repeated(moment: datetime) -> bool:
    """Whether the moment's wall clock time occurs twice, because the clocks go back."""
    first, second = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
    return first > second


def as_written(moment: datetime) -> datetime:
    """Returns the moment as a file should hold it: without an implied zone, unless its clock time occurs twice."""
    is_plain = isinstance(moment.tzinfo, ImpliedZone) and not is_repeated(moment)
    return moment.replace(tzinfo=None) if is_plain else moment
