"""A case as the planner wrote it, whether or not it is valid yet."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from scheduler.model.case import Case
from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.case import build_case, plan_start
from scheduler.reading.cells import parse_date
from scheduler.reading.tables import MOMENT, SCHEMA, Tables
from scheduler.reading.warnings import reading_warnings


@dataclass(frozen=True, eq=False)
class Inputs:
    tables: Tables
    start: datetime | None = None

    @cached_property
    def _outcome(self) -> Case | InputError:
        try:
            return build_case(self.tables, self.start)
        except InputError as error:
            return error

    @property
    def case(self) -> Case:
        if isinstance(self._outcome, InputError):
            raise InputError(self._outcome.problems)
        return self._outcome

    @property
    def problems(self) -> tuple[InputProblem, ...]:
        return self._outcome.problems if isinstance(self._outcome, InputError) else ()

    @cached_property
    def warnings(self) -> Sequence[str]:
        return reading_warnings(self.tables) if self.problems else self.case.warnings

    def following(self, start: datetime | None) -> "Inputs":
        """With minute 0 where an earlier plan has it, unless that would change what these tables mean."""
        own = self.start or plan_start(self.tables, None)
        has_minutes = any(
            text.strip() and not parse_date(text.strip())
            for table, columns in SCHEMA.items()
            for column in columns
            if column.kind == MOMENT
            for text in self.tables.column(table, column.name)
        )
        return self if self.start or not start or start == own or (own and has_minutes) else Inputs(self.tables, start)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for equal content, wherever the files came from."""
        content = {
            table: {column: cells for column in frame.columns if any(cells := frame[column].tolist())}
            for table, frame in self.tables.frames.items()
            if len(frame)
        }
        return hashlib.sha256(json.dumps([content, str(self.start)], sort_keys=True).encode()).hexdigest()
