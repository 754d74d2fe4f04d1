"""A case as the planner wrote it, whether or not it is valid yet."""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from scheduler.model.case import Case
from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.case import build_case
from scheduler.reading.tables import Tables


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

    def starting_at(self, start: datetime | None) -> "Inputs":
        """With minute 0 at this time, if one is given."""
        return Inputs(self.tables, start) if start and start != self.case.start else self

    @cached_property
    def fingerprint(self) -> str:
        """Equal for equal content, wherever the files came from."""
        content = {
            table: {column: cells for column in frame.columns if any(cells := frame[column].tolist())}
            for table, frame in self.tables.frames.items()
            if len(frame)
        }
        return hashlib.sha256(json.dumps([content, str(self.start)], sort_keys=True).encode()).hexdigest()
