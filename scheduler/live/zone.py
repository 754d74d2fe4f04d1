"""Gives a report its time zone.

When the clocks go back, an hour comes twice. This module decides which of those two *passes* each time belongs to.
"""

from dataclasses import replace
from datetime import UTC, datetime, tzinfo

import pandas as pd

from scheduler.model.clock import in_zone, is_repeated
from scheduler.reading.dates import date_text, parse_date, zone_named
from scheduler.reading.tables import Tables

PAST_COLUMNS = "since", "qtl_since", "track_in", "track_out"
GRACE_SECONDS = 60
Passes = tuple[datetime, datetime]  # in UTC


def in_true_time(tables: Tables, zone_name: str, written: datetime, before: Tables) -> Tables:
    """Returns the tables in this zone, with an offset added to each time in the repeated hour.

    `written` is when the file was written, and `before` is the previous report.
    """
    zone = zone_named(zone_name)
    tables = replace(tables, options=replace(tables.options, zone=zone_name))
    lots = tables.frames.get("lots", pd.DataFrame())
    if passes := _repeated(lots, "as_of", zone):
        nearest = {text: min(both, key=lambda moment: abs(moment - written)) for text, both in passes.items()}
        tables = _with_cells(tables, "lots", "as_of", [nearest.get(text) for text in lots["as_of"]], zone)
    taken = _report_time(tables, zone) or written
    for column in PAST_COLUMNS:
        if passes := _repeated(lots, column, zone):
            seen = _Seen(before, column, zone)
            rows = lots.to_dict("records")
            moments = [seen.past(row, passes[row[column]], taken) if row[column] in passes else None for row in rows]
            tables = _with_cells(tables, "lots", column, moments, zone)
    tools = tables.frames.get("tools", pd.DataFrame())
    if passes := _repeated(tools, "available_at", zone):
        coming = {text: first if first > taken else second for text, (first, second) in passes.items()}
        tables = _with_cells(
            tables, "tools", "available_at", [coming.get(text) for text in tools["available_at"]], zone
        )
    return tables


class _Seen:
    """The times that the previous report gave in one column."""

    def __init__(self, report: Tables, column: str, zone: tzinfo) -> None:
        rows = report.frames["lots"].to_dict("records") if "lots" in report.frames else []
        self._taken = _report_time(report, zone)
        self._moments = {_place(row): _moment(row.get(column, ""), zone) for row in rows}

    def past(self, row: dict[str, str], passes: Passes, taken: datetime) -> datetime:
        """Returns which pass a past time belongs to.

        If the reports leave it open, the safer one is chosen: the first for a QTL's clock, and the second for a batch.
        """
        first, second = passes
        if (second - taken).total_seconds() > GRACE_SECONDS:
            return first
        if (known := self._moments.get(_place(row))) in passes:
            return known or first
        is_inherited = first in self._moments.values() and not any(key[0] == row["lot"] for key in self._moments)
        if self._taken and first <= self._taken <= second and not is_inherited:
            return second  # the last report would have shown the first
        return second if row.get("tool") and first not in self._moments.values() else first


def _place(row: dict[str, str]) -> tuple[str, ...]:
    return tuple(row.get(column, "") for column in ("lot", "step", "tool"))


def _moment(text: str, zone: tzinfo) -> datetime | None:
    date = parse_date(text.strip())
    return in_zone(date, zone).astimezone(UTC) if date else None


def _report_time(tables: Tables, zone: tzinfo) -> datetime | None:
    return max(filter(None, (_moment(text, zone) for text in set(tables.column("lots", "as_of")))), default=None)


def _repeated(frame: pd.DataFrame, column: str, zone: tzinfo) -> dict[str, Passes]:
    """Finds the column's times that have no offset and come twice, and maps the text of each to its two passes."""
    found = {}
    for text in set(frame[column]) if column in frame else ():
        date = parse_date(text.strip())
        if date and not date.tzinfo and is_repeated(date := date.replace(tzinfo=zone)):
            found[text] = date.replace(fold=0).astimezone(UTC), date.replace(fold=1).astimezone(UTC)
    return found


def _with_cells(tables: Tables, table: str, column: str, moments: list[datetime | None], zone: tzinfo) -> Tables:
    frame = tables.frames[table]
    pairs = zip(frame[column], moments, strict=True)
    cells = [date_text(moment.astimezone(zone)) if moment else text for text, moment in pairs]
    return replace(tables, frames=tables.frames | {table: frame.assign(**{column: cells})})
