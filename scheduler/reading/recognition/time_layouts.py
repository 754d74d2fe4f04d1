"""The ways in which exports lay out their times: in two columns, as a length, as whole days, or in a title."""

import re
from collections.abc import Callable

from scheduler.reading.cells import NO
from scheduler.reading.dates import CLOCK_ALONE, date_parts, has_clock, is_time_of_day, parse_date
from scheduler.reading.recognition.draft import Draft
from scheduler.reading.recognition.headings import (
    HEADING_UNITS,
    split_unit,
    squeezed,
)
from scheduler.reading.recognition.spelling import NEXT_DAY, PLACEHOLDERS
from scheduler.reading.schema import MOMENT

_LENGTH = re.compile(
    r"(expected|estimated|planned)?(down(time)?|repair|pm)?(time|duration|length|hours|hrs|minutes|dauer)"
)


def date_and_time_apart(draft: Draft) -> None:
    """Join dates and times in separate columns: `Arrival date` and `Arrival time`, or one `Date` for start and end."""
    moments = draft.of_kind(MOMENT, rivals=True)
    candidates = {at: match.column for at, match in moments.items()}
    candidates |= {at: "" for at, heading in enumerate(draft.headings) if squeezed(heading) in ("date", "day")}
    for at, match in list(moments.items()):  # a bare `Time` belongs to the date on its left
        if at + 1 not in moments and squeezed("".join(draft.headings[at + 1 : at + 2])) in ("time", "clock", "uhrzeit"):
            moments[at + 1] = match
    days = {
        at: name
        for at, name in candidates.items()
        if _all(draft.filled(at), lambda c: date_parts(_day(c)) and not has_clock(_day(c)))
    }
    used, shares_a_date = set(), dict[str, int | None]()
    for at, match in moments.items():
        partners = [place for wanted in (match.column, "") for place, name in days.items() if name == wanted]
        if partners and at not in days and _all(draft.filled(at), CLOCK_ALONE.fullmatch):
            for row in draft.rows:
                clock = "" if row[at].lower() in PLACEHOLDERS else row[at]
                day = _day(row[partners[0]]) if clock or days[partners[0]] else ""
                row[at] = f"{day} {clock.zfill(len(clock) + len(clock) % 2) if clock.isdigit() else clock}".strip()
            draft.note(f"“{draft.headings[partners[0]]}” and “{draft.headings[at]}” together are {match.column}")
            draft.headings[at] = match.column
            used.add(partners[0])
            shares_a_date[match.column] = at if not days[partners[0]] else None
    if (start := shares_a_date.get("start")) is not None and (end := shares_a_date.get("end")) is not None:
        for row in draft.rows:
            if _is_earlier_in_the_day(row[end], row[start]):
                row[end] += NEXT_DAY
    for at in sorted(used, reverse=True):
        draft.drop(at)


def _is_earlier_in_the_day(one: str, other: str) -> bool:
    first, second = (parse_date(text, "dmy") or parse_date(text, "mdy") for text in (one, other))
    return bool(first and second and first < second)


def _day(cell: str) -> str:
    return re.sub(r"[ T]0?0:00(?::00(?:\.0+)?)?$", "", cell)


def _all(cells: list[str], test: Callable[[str], object]) -> bool:
    return bool(cells) and all(map(test, set(cells)))


def downtime_lengths(draft: Draft) -> None:
    """Give a start and an end column to downtime that has only a day, or a length in place of an end."""
    if draft.table != "downtime":
        return
    words = [squeezed(split_unit(heading)[0] if "(" in heading else heading) for heading in draft.headings]
    if draft.position("start") is None and (day := {"date", "day"}.intersection(words)):
        at = words.index(day.pop())
        draft.headings[at] = "start"
        draft.add("end", [row[at] for row in draft.rows])
    length = next((at for at, word in enumerate(words) if _LENGTH.fullmatch(word) and at not in draft.matches()), None)
    if length is not None and draft.position("duration") is None:
        unit = split_unit(draft.headings[length])[1] or words[length]
        draft.note(f"“{draft.headings[length]}” is the duration of rows without an end")
        draft.headings[length] = f"duration ({unit})" if unit in HEADING_UNITS else "duration"
        if (end := draft.position("end")) is not None:
            for row in draft.rows:
                row[length] = row[length] if row[end].lower() in ("", *PLACEHOLDERS, *NO) else ""
    if draft.position("end") is None and draft.position("duration") is not None:
        draft.add("end", [""] * len(draft.rows))


def whole_days(draft: Draft) -> None:
    start, end = draft.position("start"), draft.position("end")
    if draft.table != "downtime" or start is None or end is None:
        return
    for row in draft.rows:
        first, last = _day(row[start]), _day(row[end])
        if date_parts(first) and date_parts(last) and not has_clock(first) and (first == last or last == row[end]):
            row[end] = last if has_clock(last) else last + NEXT_DAY
            if first != last and not has_clock(last):
                draft.warn(f"the end “{last}” has no time, and is read as the end of that day")


def time_in_title(draft: Draft) -> None:
    if draft.table != "lots" or draft.position("as_of") is not None or draft.position("route") is None:
        return
    title = " ".join([*(cell for row in draft.above for cell in row), *draft.footers])
    title = re.sub(r"(\d)[時时](\d\d)分?", r"\1:\2", re.sub(r"(?<=[A-Za-z])[_-](?=\d{8})", " ", title))
    words = [word.strip("()[],;") for word in title.split()][:200]
    phrases = (" ".join(words[at : at + size]).rstrip(".") for at in range(len(words)) for size in range(7, 0, -1))
    dates, clocks = list(filter(date_parts, phrases)), list(filter(is_time_of_day, words))
    if len(clocks) == 1 and dates and not has_clock(dates[0]) and all(date in dates[0] for date in dates):
        dates = [f"{dates[0]} {clocks[0]}"]
    if dates and has_clock(dates[0]) and all(date in dates[0] for date in dates):
        draft.add("as_of", [dates[0] if any(row) else "" for row in draft.rows])
        draft.note(f"the title's “{dates[0]}” is the report's time")
    elif (dates and clocks) or re.search(r"20\d\d.*\d[:h]\d\d|\d[:h]\d\d.*20\d\d", title[:500]):
        draft.warn("its title has several times, or one that cannot be read. Give the report's in a column as_of")
