"""A case as the planner wrote it, whether or not it is valid yet."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from scheduler.model.case import Case
from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.building.meanings import interpreted
from scheduler.reading.building.suspicions import reading_warnings
from scheduler.reading.building.whole_case import build_case, plan_start
from scheduler.reading.dates import parse_date
from scheduler.reading.options import ReadOptions
from scheduler.reading.schema import PLAN_MOMENTS
from scheduler.reading.tables import Tables


@dataclass(frozen=True, eq=False)
class Inputs:
    tables: Tables
    start: datetime | None = None
    settled: tuple[str, ...] = ()  # warnings that the planner has looked into
    may_be_empty: bool = False
    changes: tuple[Mapping[str, Any], ...] = ()  # already made in the tables; `live` repeats them in each report

    @cached_property
    def _outcome(self) -> Case | InputError:
        try:
            return build_case(self.answered, self.start, self.may_be_empty)
        except InputError as error:
            return error

    @property
    def case(self) -> Case:
        if isinstance(self._outcome, InputError):
            raise InputError(self._outcome.problems, self._outcome.faulty_lots)
        return self._outcome

    @property
    def problems(self) -> tuple[InputProblem, ...]:
        return self._outcome.problems if isinstance(self._outcome, InputError) else ()

    @property
    def faulty_lots(self) -> tuple[str, ...]:
        return self._outcome.faulty_lots if isinstance(self._outcome, InputError) else ()

    @property
    def options(self) -> ReadOptions:
        """All the planner's answers, as the settings file has them."""
        return self.tables.options.overruled_by(ReadOptions(settled=self.settled))

    @property
    def answered(self) -> Tables:
        """The tables with all the planner's answers as their options."""
        return replace(self.tables, options=self.options)

    @cached_property
    def warnings(self) -> Sequence[str]:
        doubts = reading_warnings(interpreted(self.answered)) if self.problems else self.case.warnings
        return [doubt for doubt in doubts if doubt not in self.options.settled]

    def following(self, start: datetime | None) -> "Inputs":
        """Return these inputs with minute 0 at an earlier plan's `start`, unless that would change what they mean."""
        own = self.start or plan_start(self.tables, None)
        moments = {text.strip() for key in PLAN_MOMENTS for text in self.tables.column(*key)}
        has_minutes = any(text and not parse_date(text) for text in moments)
        if self.start or not start or start == own:
            return self
        return self if own and has_minutes else replace(self, start=start)

    def with_history_of(self, other: "Inputs") -> "Inputs":
        return replace(self, tables=replace(self.tables, history=other.tables.history))

    @property
    def history_digest(self) -> str:
        """A hash of the history, or an empty text. `fingerprint` leaves the history out, as no plan depends on it."""
        return self.tables.history.packed["digest"] if self.tables.history else ""

    @cached_property
    def fingerprint(self) -> str:
        """A hash that is equal for equal content, wherever the files came from."""
        content = {table: self.tables.cells(table) for table, frame in self.tables.frames.items() if len(frame)}
        options = self.tables.options.given
        meanings = {
            name: options[name] for name in ("values", "horizon", "lowest_first", "set_aside") if name in options
        }
        parts = [content, str(self.start), *filter(None, [self.tables.options.zone, meanings])]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def without_warnings(case: Case, settled: Sequence[str]) -> Case:
    return replace(case, warnings=tuple(text for text in case.warnings if text not in settled)) if settled else case
