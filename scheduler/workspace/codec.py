"""Tables, settings and results as plain JSON values. Stored work depends on these shapes: see docs/saved-work.md."""

import hashlib
import json
from dataclasses import asdict, astuple, dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from scheduler.errors import InputError, InputProblem
from scheduler.io.case import build_case
from scheduler.io.tables import Tables, text_frame
from scheduler.model import Case, Placement, Schedule
from scheduler.result import ConvergencePoint, Result
from scheduler.settings import Settings

Json = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Inputs:
    """A case as the planner wrote it, valid or not."""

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
    def fingerprint(self) -> str:
        """Equal for equal content, wherever the files came from."""
        content = {
            table: {column: cells for column in frame.columns if any(cells := frame[column].tolist())}
            for table, frame in self.tables.frames.items()
            if len(frame)
        }
        return hashlib.sha256(json.dumps([content, str(self.start)], sort_keys=True).encode()).hexdigest()


def encode_inputs(inputs: Inputs) -> Json:
    tables = {
        table: {
            "source": inputs.tables.source(table),
            "first_row": frame.index.start,
            "columns": list(frame.columns),
            "rows": frame.to_numpy().tolist(),
        }
        for table, frame in inputs.tables.frames.items()
    }
    return {"tables": tables, "start": inputs.start.isoformat() if inputs.start else None}


def decode_inputs(data: Json) -> Inputs:
    frames = {name: text_frame(t["columns"], t["rows"], t["first_row"]) for name, t in data["tables"].items()}
    sources = {name: table["source"] for name, table in data["tables"].items()}
    return Inputs(Tables(frames, sources), datetime.fromisoformat(data["start"]) if data["start"] else None)


def encode_settings(settings: Settings) -> Json:
    return asdict(settings)


def encode_schedule(schedule: Schedule) -> list[list[Any]]:
    return [[item.lot, item.step, item.tool, item.batch, item.start, item.end] for item in schedule.placements]


def decode_schedule(rows: list[list[Any]]) -> Schedule:
    return Schedule(tuple(Placement(*row) for row in rows))


def encode_result(result: Result) -> Json:
    return {
        "schedule": encode_schedule(result.schedule),
        "baseline": encode_schedule(result.baseline) if result.baseline else None,
        "convergence": [astuple(point) for point in result.convergence],
        "evaluations": result.evaluations,
        "search_seconds": result.search_seconds,
        "stopped": result.stopped,
        "notes": result.notes,
        "lower_bound": result.lower_bound,
        "optimal": result.optimal,
        "set_aside": result.set_aside,
    }


def decode_result(data: Json, case: Case, settings: Settings) -> Result:
    return Result(
        case.without(data["set_aside"]),
        settings,
        decode_schedule(data["schedule"]),
        decode_schedule(data["baseline"]) if data["baseline"] else None,
        tuple(ConvergencePoint(*point) for point in data["convergence"]),
        data["evaluations"],
        data["search_seconds"],
        data["stopped"],
        tuple(data["notes"]),
        data["lower_bound"],
        data["optimal"],
        tuple(data["set_aside"]),
    )
