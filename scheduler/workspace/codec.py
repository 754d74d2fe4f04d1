"""Tables, settings and results as plain JSON values. Changing a shape here needs a new format version."""

from dataclasses import asdict, astuple, replace
from datetime import datetime
from typing import Any

from scheduler.analysis.comparison import Comparison, Trial
from scheduler.model.case import Case
from scheduler.model.check import undeclared_faults
from scheduler.model.errors import InputError
from scheduler.model.handover import handover, with_handover
from scheduler.model.kpis import Kpis
from scheduler.model.result import ConvergencePoint, Result, RuleFigures
from scheduler.model.schedule import PlacedMaintenance, Placement, Schedule
from scheduler.model.settings import Settings
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.history.log import KeptLog
from scheduler.reading.options import ReadOptions
from scheduler.reading.settings_file import as_data, options_from
from scheduler.reading.tables import Tables, text_frame

Json = dict[str, Any]


def encode_inputs(inputs: Inputs, with_history: bool = False) -> Json:
    """Encodes the inputs. A history is large, so it is left out unless `with_history` is set."""
    tables = {
        table: {
            "source": inputs.tables.source(table),
            "first_row": frame.index.start,
            "columns": list(frame.columns),
            "rows": frame.to_numpy().tolist(),
        }
        for table, frame in inputs.tables.frames.items()
    }
    remarks = {name: getattr(inputs.tables, name) for name in ("notes", "warnings", "origins")}
    answers = {
        "settled": inputs.settled,
        "options": as_data(inputs.tables.options),
        "may_be_empty": inputs.may_be_empty,
        "changes": inputs.changes,
    }
    encoded = {"tables": tables, "start": inputs.start and inputs.start.isoformat()} | answers | remarks
    if with_history and inputs.tables.history:
        encoded["history"] = inputs.tables.history.packed
    return encoded


def decode_inputs(data: Json) -> Inputs:
    """Decodes inputs of any format.

    Format 1 has no `warnings`, `origins` or `settled`, and format 2 has a `zone` in place of the `options`.
    """
    frames = {name: text_frame(t["columns"], t["rows"], t["first_row"]) for name, t in data["tables"].items()}
    sources = {name: table["source"] for name, table in data["tables"].items()}
    origins = {name: [(source, row) for source, row in own] for name, own in data.get("origins", {}).items()}
    options = options_from(data["options"]) if "options" in data else ReadOptions(zone=data.get("zone"))
    tables = Tables(frames, sources, tuple(data["notes"]), tuple(data.get("warnings", ())), origins, options)
    if "history" in data:
        tables = replace(tables, history=KeptLog.unpacking(data["history"]))
    start = datetime.fromisoformat(data["start"]) if data["start"] else None
    settled, changes = (tuple(data.get(name, ())) for name in ("settled", "changes"))
    return Inputs(tables, start, settled, data.get("may_be_empty", False), changes)


def encode_schedule(schedule: Schedule) -> Json:
    return {
        "steps": [list(vars(placed).values()) for placed in schedule.placements],
        "maintenance": [astuple(job) for job in schedule.maintenance],
    } | handover(schedule)


def decode_schedule(data: Json) -> Schedule:
    steps, jobs = (Placement(*row) for row in data["steps"]), (PlacedMaintenance(*row) for row in data["maintenance"])
    start = datetime.fromisoformat(data["start"]) if data["start"] else None
    return with_handover(Schedule(tuple(steps), tuple(jobs), start=start), data)


def encode_result(result: Result) -> Json:
    return {
        "schedule": encode_schedule(result.schedule),
        "baseline": encode_schedule(result.baseline.forgetting()) if result.baseline else None,
        "convergence": [astuple(point) for point in result.convergence],
        "evaluations": result.evaluations,
        "search_seconds": result.search_seconds,
        "stopped": result.stopped,
        "notes": result.notes,
        "lower_bound": result.lower_bound,
        "optimal": result.optimal,
        "set_aside": result.set_aside,
        "now": result.now,
        "settings": result.settings.chosen,
        "reasons": result.reasons,
        "warnings": result.case.warnings,
        "quickest_rule": result.quickest_rule,
    }


def decode_result(data: Json, case: Case) -> Result:
    """Decodes a result, and raises `InputError` if a schedule is not valid, as in a damaged or edited file."""
    schedule = decode_schedule(data["schedule"])
    case = case.without(data["set_aside"]).under(schedule)
    result = Result(
        replace(case, warnings=tuple(data["warnings"])) if "warnings" in data else case,
        Settings(**data["settings"]),
        _with_step_ids(replace(schedule, start=case.start), case),
        decode_schedule(data["baseline"]) if data["baseline"] else None,
        tuple(ConvergencePoint(*point) for point in data["convergence"]),
        data["evaluations"],
        data["search_seconds"],
        data["stopped"],
        tuple(data["notes"]),
        data["lower_bound"],
        data["optimal"],
        tuple(data["set_aside"]),
        data["now"],
        data.get("reasons", {}),
        decode_quickest_rule(data),
    )
    for schedule in filter(None, (result.schedule, result.baseline)):
        if broken := undeclared_faults(result.case, schedule):
            raise InputError(f"The stored plan is not valid, so it is not shown. {broken[0]}")
    return result


def decode_quickest_rule(data: Json) -> RuleFigures | None:
    return RuleFigures(*data["quickest_rule"]) if data.get("quickest_rule") else None


def _with_step_ids(schedule: Schedule, case: Case) -> Schedule:
    """Gives the schedule's steps the case's step ids again, of which JSON keeps only the numbers."""
    ids = {(lot.name, step.number): step.number for lot in case.lots if lot.name in case.step_ids for step in lot.steps}
    steps = tuple(replace(p, step=ids.get((p.lot, p.step), p.step)) for p in schedule.placements) if ids else None
    return replace(schedule, placements=steps or schedule.placements)


def encode_comparison(comparison: Comparison) -> Json:
    """Encodes a comparison without the scenario's result, which is stored as the run's own result."""
    return {
        "changes": comparison.changes,
        "base": encode_result(comparison.base),
        "base_trials": [asdict(trial) for trial in comparison.base_trials],
        "scenario_trials": [asdict(trial) for trial in comparison.scenario_trials],
    }


def decode_comparison(data: Json, name: str, base_case: Case, scenario: Result) -> Comparison:
    base_trials, scenario_trials = (
        tuple(Trial(**trial | {"kpis": Kpis(**trial["kpis"])}) for trial in data[side])
        for side in ("base_trials", "scenario_trials")
    )
    return Comparison(
        name, tuple(data["changes"]), decode_result(data["base"], base_case), scenario, base_trials, scenario_trials
    )
