"""Dates and times as systems write them. A form must match the whole text: nothing is guessed."""

import re
from collections.abc import Collection
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from dateutil.tz import tzlocal

LOCAL = "local"  # in place of a time zone's name: this machine's
MONTHS = {
    name: number
    for number, names in enumerate(
        [
            *("jan january januar", "feb february februar", "mar march mär mrz märz", "apr april", "may mai"),
            *("jun june juni", "jul july juli", "aug august", "sep sept september", "oct october okt oktober"),
            *("nov november", "dec december dez dezember"),
        ],
        1,
    )
    for name in names.split()
}
_NAME, _YEAR = rf"(?P<name>{'|'.join(MONTHS)})\.?", r"(?P<year>\d{4}|\d\d)(?!\d)"
_CLOCK = (
    r"(?P<half>上午|下午)? ?(?P<hour>\d\d?)"
    r"(?:(?P<mark>[:.h]?)(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d)(?:[.,:]?\d{1,9})?)?)? ?(?:(?P<noon>[ap])\.?m\.?)?"
)
_OFFSET = r"(?P<sign>[+-])(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>00|30|45))?"
_ZONE = rf"(?: ?(?P<utc>z|utc|gmt)? ?(?:{_OFFSET}(?: [a-z]{{3,5}})?)?| (?P<place>\w+/[\w/]+))"
_TIME = rf"(?:(?:,? |[T:_,-]| - | at |(?<=日)|(?<=\d{{8}})){_CLOCK}{_ZONE})?"
FORMS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?{form}", re.IGNORECASE)
    for form in (
        rf"(?P<year>\d{{4}})[./年-](?P<month>\d\d?)[./月-](?P<day>\d\d?)(?!\d)日?{_TIME}",  # ISO, DB2, East Asia
        rf"(?P<year>(?:19|20|99)\d\d)(?P<month>\d\d)(?P<day>\d\d){_TIME}",  # MES and SAP
        rf"(?P<one>\d\d?)(?P<sep>[./-]) ?(?P<two>\d\d?)(?P=sep) ?{_YEAR}{_TIME}",
        rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ /-]?{_NAME},?[ /-]?{_YEAR}{_TIME}",  # Oracle and SAS
        rf"{_NAME}[ /-](?P<day>\d\d?)(?:st|nd|rd|th)?(?:, ?|[ /-]){_YEAR}{_TIME}",  # SQL Server
        rf"(?P<year>\d{{4}})[ /-]{_NAME}[ /-](?P<day>\d\d?)(?!\d){_TIME}",
        rf"{_NAME} (?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",  # Unix
    )
]
CLOCK_ALONE = re.compile(r"(?:上午|下午)? ?\d\d?(?:[:.]?\d\d){1,2}(?:[.,]\d+)? ?(?:[ap]\.?m\.?)?", re.IGNORECASE)
NEVER_FROM_YEAR = 2999
EXCEL_DAYS = 40_000, 60_000  # the years 2009 to 2064
UNIX_SECONDS = 1e9, 4e9  # the years 2001 to 2096
_NO_DATE = re.compile(r"(?:0000-?00-?00|00[./]00[./]0000|0001-01-01|1753-01-01|1899-12-30|1900-01-01)(?:[ T][0:.]+)?")
LIKELY_ZONES = "Europe/Berlin", "Europe/Dublin", "America/New_York", "America/Chicago", "America/Los_Angeles"

Parts = dict[str, str | None]


@lru_cache(maxsize=100_000)
def date_parts(text: str) -> Parts | None:
    found = next(filter(None, (form.fullmatch(text) for form in FORMS)), None) if 6 <= len(text) <= 70 else None
    return found.groupdict() if found else None


def counted_date(number: float) -> datetime | None:
    """Read a number as Excel's days or as Unix time, in seconds down to nanoseconds. Return None if it is neither."""
    if EXCEL_DAYS[0] <= number <= EXCEL_DAYS[1]:
        return datetime(1899, 12, 30) + timedelta(seconds=round(86400 * number))
    counts = (number / 1000**power for power in range(4))
    return next((datetime.fromtimestamp(int(n), UTC) for n in counts if UNIX_SECONDS[0] <= n <= UNIX_SECONDS[1]), None)


def is_time_of_day(text: str) -> bool:
    return ":" in text and CLOCK_ALONE.fullmatch(text) is not None


def is_never(text: str) -> bool:
    """Whether the text is a date such as 9999-12-31, which databases write for a time that never comes."""
    parts = date_parts(text)
    return parts is not None and int(parts["year"] or 0) >= NEVER_FROM_YEAR


def is_no_date(text: str) -> bool:
    return bool(_NO_DATE.fullmatch(text))


def has_clock(text: str) -> bool:
    parts = date_parts(text)
    return parts is not None and parts["hour"] is not None


def parse_date(text: str, order: str | None = None) -> datetime | None:
    """Return the date and time, or None if the text is not one.

    `order` is `dmy`, `mdy` or `ymd`. Without it, an ambiguous date such as 03/04/2026 gives None. In a date with dots,
    the day comes before the month.
    """
    parts = date_parts(text)
    if parts is None or (day := _day(parts, order)) is None:
        return None
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"] or parts["noon"]:
        if hour > 12:
            return None
        hour %= 12
        if parts["half"] == "下午" or parts["noon"] in ("p", "P"):
            hour += 12
    elif parts["hour"] and not parts["minute"] and len(parts["hour"]) < 2:
        return None
    try:
        if (hour, minute, second) == (24, 0, 0):
            date = datetime(*day, tzinfo=_zone(parts)) + timedelta(days=1)
        else:
            date = datetime(*day, hour, minute, second, tzinfo=_zone(parts))
    except (ValueError, OverflowError):
        return None
    return date if 1970 <= date.year <= 2200 else None


def _day(parts: Parts, order: str | None) -> tuple[int, int, int] | None:
    year = int(parts["year"] or 0)
    if "one" not in parts:
        month, day = int(parts.get("month") or MONTHS.get((parts.get("name") or "").lower(), 0)), int(parts["day"] or 0)
    elif order == "ymd" and year < 100:
        year, month, day = int(parts["one"] or 0), int(parts["two"] or 0), year
    else:
        day, month = int(parts["one"] or 0), int(parts["two"] or 0)
        if parts["sep"] != ".":
            if order not in ("dmy", "mdy") and day != month and max(day, month) <= 12:
                return None
            day, month = (month, day) if order == "mdy" or (order != "dmy" and month > 12) else (day, month)
    return year + 2000 if year < 100 else year, month, day


def _zone(parts: Parts) -> tzinfo | None:
    if parts["place"]:
        return zone_named(parts["place"])
    if parts["sign"]:
        offset = timedelta(hours=int(parts["hours"] or 0), minutes=int(parts["minutes"] or 0))
        return timezone(-offset if parts["sign"] == "-" else offset)
    return UTC if parts["utc"] else None


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in (*LIKELY_ZONES, *sorted(available_timezones()))}


def zone_named(name: str) -> tzinfo:
    if name == LOCAL:
        return tzlocal()
    if name.lower() not in _zone_names():
        raise ValueError(name)
    return ZoneInfo(_zone_names()[name.lower()])


def zone_of(dates: Collection[datetime]) -> tzinfo | None:
    """Return the first zone among the dates. If their offsets differ as with summer time, prefer a zone that fits."""
    zoned = [date for date in dates if date.tzinfo]
    offsets = {date.utcoffset() or timedelta() for date in zoned}
    if len(offsets) == 2 and max(offsets) - min(offsets) == timedelta(hours=1):
        for zone in map(ZoneInfo, _zone_names().values()):
            if all(date.astimezone(zone).utcoffset() == date.utcoffset() for date in zoned):
                return zone
    return zoned[0].tzinfo if zoned else None


def date_text(date: datetime) -> str:
    return date.isoformat(" ", "seconds" if date.second else "minutes")
