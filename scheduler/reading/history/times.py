"""A history's times as minutes. A sample is read as any table's cells are, and pandas reads the rest alike."""

import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.cells import parse_number
from scheduler.reading.dates import is_never, parse_date, zone_named, zone_of
from scheduler.reading.formats.sheets import Sheet
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.spelling import Cells, normalise
from scheduler.reading.schema import MOMENT
from scheduler.reading.tables import Remarks, text_frame

SAMPLE = 300
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
FURTHEST = 400 * 1440  # minutes from the middle of the history: a time beyond is a typing error
UNREADABLE = np.inf


class Moments(NamedTuple):
    """`minutes` count from 1970 if there are dates. A cell that is empty or `unreadable` is NaN there."""

    minutes: pd.DataFrame
    unreadable: pd.DataFrame


class TimeReader:
    """Reads the times in all files of one history, so that they share a date order and a time zone."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._has_dates = replace(options, zone=None), False
        self._zone: tzinfo | None = zone_named(options.zone) if options.zone else None

    def read(self, sheet: Sheet, cells: pd.DataFrame, units: dict[str, str]) -> Moments:
        minutes = pd.DataFrame({name: self._column(sheet, cells[name], units.get(name, "")) for name in cells})
        middle = minutes.iloc[:, 0].replace(UNREADABLE, np.nan).median()
        unreadable = np.isinf(minutes) | ((minutes - middle).abs() > FURTHEST)
        for name in (name for name in cells if name != "arrival"):
            if 2 * unreadable[name].sum() > (cells[name] != "").sum():
                row = unreadable[name].idxmax()
                message = f"“{cells[name][row]}” is not a time. Write a date and time, like 2026-03-02 06:30."
                raise InputError([InputProblem(message, sheet.source, row, name)])
        return Moments(minutes.mask(unreadable), unreadable)

    def date_at(self, minutes: float) -> datetime | None:
        if not self._has_dates:
            return None
        start = EPOCH + timedelta(seconds=round(60 * minutes))
        return start.astimezone(self._zone) if self._zone else start.replace(tzinfo=None)

    def _column(self, sheet: Sheet, column: pd.Series, unit: str) -> pd.Series:
        distinct = column[column != ""].drop_duplicates()
        sample = distinct.iloc[:: max(len(distinct) // SAMPLE, 1)]
        written = self._as_iso(sheet, sample, unit)
        dates = {text: date for text, iso in zip(sample, written, strict=True) if (date := parse_date(iso))}
        is_dated, is_zoned = 2 * len(dates) > len(sample), any(date.tzinfo for date in dates.values())
        self._has_dates |= is_dated
        self._zone = self._zone or zone_of(list(dates.values()))
        minutes = self._in_bulk(distinct, dates) if is_dated else pd.Series(np.nan, distinct.index)
        if (is_left := minutes.isna()).any():
            minutes[is_left] = [_minutes(iso, is_dated) for iso in self._as_iso(sheet, distinct[is_left], unit)]
        if is_dated and self._zone and not is_zoned:
            minutes = _in_true_time(minutes, self._zone)
        places = pd.Index(distinct).get_indexer(column)
        return pd.Series(np.append(minutes.to_numpy(float), np.nan)[places], column.index)

    def _as_iso(self, sheet: Sheet, texts: pd.Series, unit: str) -> list[str]:
        name = str(texts.name)
        frame = text_frame([name], [[text] for text in texts])
        cells = Cells(sheet.source, frame, name, MOMENT, unit, sheet.points, texts.index.tolist())
        order = normalise([cells], self._options, Remarks())
        self._options = replace(self._options, date_order=self._options.date_order or order)
        return frame[name].tolist()

    def _in_bulk(self, texts: pd.Series, expected: dict[str, datetime]) -> pd.Series:
        """Return minutes since 1970, read in a format that gives the `expected` dates.

        Texts that do not fit get NaN.
        """
        with warnings.catch_warnings(action="ignore"):
            guessed = guess_datetime_format(next(iter(expected)), dayfirst=self._options.date_order != "mdy")
        right = np.array([_since_epoch(date) for date in expected.values()])
        for form in filter(None, ("ISO8601", guessed)):
            found = _parsed(pd.Series(list(expected)), form).to_numpy()
            if not np.isnan(found).all() and np.nanmax(abs(found - right)) < 1 / 59:
                return _parsed(texts, form).where(lambda minutes: minutes.between(0, 200 * 525_600))
        return pd.Series(np.nan, texts.index)


def _parsed(texts: pd.Series, form: str) -> pd.Series:
    return (pd.to_datetime(texts, format=form, errors="coerce", utc=True) - EPOCH) / timedelta(minutes=1)


def _since_epoch(date: datetime) -> float:
    return (date.replace(tzinfo=date.tzinfo or UTC) - EPOCH) / timedelta(minutes=1)


def _minutes(text: str, is_dated: bool) -> float:
    if not text or is_never(text):
        return np.nan
    if is_dated:
        return _since_epoch(date) if (date := parse_date(text)) else UNREADABLE
    return UNREADABLE if (number := parse_number(text)) is None else number


def _in_true_time(on_the_wall: pd.Series, zone: tzinfo) -> pd.Series:
    """Convert minutes on the zone's clock to UTC. A time in the hour that comes twice counts as the first."""
    is_known = np.isfinite(on_the_wall)
    quarters = on_the_wall[is_known] // 15 * 15
    offsets = {}
    for quarter in quarters.unique():
        offset = (EPOCH + timedelta(minutes=quarter)).replace(tzinfo=zone).utcoffset() or timedelta()
        offsets[quarter] = offset / timedelta(minutes=1)
    return on_the_wall.sub(quarters.map(offsets), fill_value=0)
