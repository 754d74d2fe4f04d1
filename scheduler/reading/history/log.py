"""A history once it has been read and tidied, and the form in which it is stored."""

import base64
import hashlib
import io
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import pandas as pd

from scheduler.model.clock import date_after
from scheduler.reading.dates import date_text, zone_named

NAMES = ["lot", "step", "tool", "route", "recipe", "tool_group"]


@dataclass(frozen=True, eq=False)
class RunLog:
    """`runs` has a row per lot and run, by lot and then by time. Times are minutes from the first track-in, at `start`.

    Beside `NAMES`, wafers, weight and priority, its columns are:

    track_in, track_out: the second is NaN while the lot still runs.
    ready: when its run before ended, or else its arrival. NaN if neither is known.
    batch: a number that the lots of one batch share.
    is_timed: whether its duration is evidence. That of an aborted run is not, nor one with an estimated time.
    is_undone: whether the lot went back to this step, or to an earlier one, afterwards.

    `passed_over` counts rows by the reason why they are not used, or not in full.
    """

    runs: pd.DataFrame
    source: str
    start: datetime | None
    passed_over: dict[str, int]
    zero: float = 0.0  # without dates: the minute here that is the files' minute 0

    @cached_property
    def begins(self) -> float:
        """The minute from which no run is missing. An export of what ended in a week has a few that began earlier."""
        first_in, first_out = self.runs["track_in"].min(), self.runs["track_out"].min()
        return float(first_out if first_out - first_in > 0.01 * (self.ends - first_in) else first_in)

    @cached_property
    def ends(self) -> float:
        return float(self.runs[["track_in", "track_out"]].max().max())

    @cached_property
    def days(self) -> float:
        """The number of days in which lots kept coming. A history may go on until the last of them has left."""
        last_new_lot = float(self.runs.groupby("lot")["track_in"].min().max())
        all_have_ended = self.runs["track_out"].notna().all()
        has_drained = all_have_ended and self.ends - last_new_lot < 0.2 * (self.ends - self.begins)
        return max((last_new_lot if has_drained else self.ends) - self.begins, 1.0) / 1440

    def as_table(self) -> pd.DataFrame:
        """Return the runs in the columns of a history file."""
        table = self.runs[[*NAMES, "wafers", "weight", "priority"]]
        is_first = self.runs["lot"] != self.runs["lot"].shift()
        has_arrival = is_first | (self.runs["ready"] > self.runs["track_out"].shift())
        times = self.runs[["track_in", "track_out"]].assign(arrival=self.runs["ready"].where(has_arrival))
        for name, minutes in times.items():
            table[name] = (
                pd.Timestamp(self.start) + pd.to_timedelta((60 * minutes).round(), "s")
                if self.start
                else minutes - self.zero
            )
        return table

    def cell(self, minutes: float) -> str:
        """Return a time as the text of a cell: a date if the history has dates, or else minutes as its files count."""
        return date_text(date_after(self.start, minutes)) if self.start else f"{minutes - self.zero:.2f}"


class KeptLog:
    """A history that is read or unpacked only when it is needed, since most plans do without it."""

    def __init__(self, read: Callable[[], RunLog], packed: dict[str, Any] | None = None) -> None:
        self._read, self._packed = read, packed

    @classmethod
    def unpacking(cls, packed: dict[str, Any]) -> "KeptLog":
        def unpack() -> RunLog:
            runs = pd.read_parquet(io.BytesIO(base64.b64decode(packed["runs"])))
            start = datetime.fromisoformat(packed["start"]) if packed["start"] else None
            start = start.astimezone(zone_named(packed["zone"])) if start and packed["zone"] else start
            return RunLog(runs, packed["source"], start, packed["passed_over"], packed["zero"])

        return cls(unpack, packed)

    @cached_property
    def log(self) -> RunLog:
        """Raises `InputError` if the files cannot be read as a history."""
        return self._read()

    @property
    def packed(self) -> dict[str, Any]:
        """The history as JSON values, for storing."""
        if self._packed is None:
            log, content = self.log, self.log.runs.to_parquet(compression="zstd")
            self._packed = {
                "runs": base64.b64encode(content).decode(),
                "digest": hashlib.sha256(content).hexdigest(),
                "source": log.source,
                "start": log.start and log.start.isoformat(),
                "zone": getattr(log.start and log.start.tzinfo, "key", None),
                "passed_over": log.passed_over,
                "zero": log.zero,
            }
        return self._packed
