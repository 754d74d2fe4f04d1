"""What each kind of run does with its stored request. A job yields (plan, findings) whenever it has some to save."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, astuple, replace
from functools import partial

from scheduler.analysis.comparison import compare
from scheduler.engine.solve import solve
from scheduler.model.errors import NoPlanError
from scheduler.model.result import Result
from scheduler.planning.changes import apply_changes
from scheduler.planning.edits import improve_around_pins
from scheduler.planning.replan import replan
from scheduler.planning.simulating.simulation import simulate, with_known_clocks
from scheduler.planning.study import Study, run_study
from scheduler.planning.sustained.capacity import Capacity, capacity
from scheduler.planning.sustained.quarter import quarter_of
from scheduler.planning.sustained.replay import Replay, replay
from scheduler.planning.sweep import sweep
from scheduler.planning.tasks import Effort
from scheduler.workspace.codec import (
    Json,
    decode_inputs,
    decode_quickest_rule,
    decode_result,
    decode_schedule,
    encode_comparison,
)
from scheduler.workspace.records import CAPACITY, EDIT, PLAN, REPLAN, REPLAY, SIMULATION, STUDY, SWEEP, WHAT_IF, Run
from scheduler.workspace.sustained_codec import encode_outlook, encode_replayed

Outcomes = Iterator[tuple[Result | None, Json | None]]


def _plan(run: Run, effort: Effort) -> Outcomes:
    initial = decode_schedule(run.request["schedule"]) if "schedule" in run.request else None
    yield solve(run.inputs.case, run.settings, effort.progress, effort.stop, initial=initial), None


def _replan(run: Run, effort: Effort) -> Outcomes:
    """A pin that has become impossible gives way, and is named. The floor needs a plan more than a pin."""
    request, case, now = run.request, run.inputs.case, run.request["now"]
    options = {name: request[name] for name in ("few_changes", "fresh") if name in request}
    schedule = decode_schedule(request["schedule"]).counted_from(case.start)
    # The page offers only the batches to come. A report may show that an earlier one has not been loaded.
    pinned = {*request.get("pinned", ()), *(p.batch for p in schedule.placements if p.pinned and p.start < now)}
    plan = partial(replan, case, schedule, now, run.settings, effort.progress, effort.stop, **options)
    yield plan(pinned=pinned, _pins_give_way=True), None


def _what_if(run: Run, effort: Effort) -> Outcomes:
    base = decode_inputs(run.request["base_inputs"])
    start, sentences = decode_result(run.request["base"], base.case), apply_changes(base, run.request["changes"])[1]
    for first_look in (True, False):
        try:
            found = compare(run.name, sentences, base.case, run.inputs.case, start, run.settings, effort, first_look)
        except NoPlanError:
            # A failed first look may only have been too short, so the full comparison follows unless it is stopped.
            # A full comparison that fails after a Stop is no error, so that any first answer stays.
            if first_look == effort.stop.is_set():
                raise
        else:
            yield found.scenario, encode_comparison(found)


def _edit(run: Run, effort: Effort) -> Outcomes:
    """Searches around a planner's edits. The edits themselves need no job: they are saved as finished runs."""
    schedule = decode_schedule(run.request["schedule"])
    aside = run.request["set_aside"]
    case = run.inputs.case.without(aside).under(schedule)
    baseline = decode_schedule(run.request["baseline"]) if run.request.get("baseline") else None
    clock = run.request.get("clock", 0.0)
    result = improve_around_pins(case, schedule, run.settings, effort.progress, effort.stop, baseline, clock)
    yield (
        replace(
            result,
            set_aside=tuple(aside),
            reasons=run.request.get("reasons", {}),
            notes=tuple(run.request["notes"]),
            lower_bound=result.lower_bound or run.request["lower_bound"],
            quickest_rule=decode_quickest_rule(run.request) if baseline else result.quickest_rule,
        ),
        None,
    )


def _sweep(run: Run, effort: Effort) -> Outcomes:
    request, start = run.request, decode_result(run.request["base"], run.inputs.case)
    points = sweep(run.inputs, request["quantity"], request["values"], request["group"], start, run.settings, effort)
    yield None, {"points": [asdict(point) for point in points]}


def _study(run: Run, effort: Effort) -> Outcomes:
    records = dict(run.findings)
    for key, record in run_study(run.inputs.case, Study(**run.request), run.findings, effort):
        records[key] = record
        yield None, records


def _simulation(run: Run, effort: Effort) -> Outcomes:
    ends = {(lot, step): time for lot, step, time in run.request.get("ends", ())}
    outcomes, _ = simulate(with_known_clocks(run.inputs.case, ends), run.simulation, run.settings, effort)
    yield None, {"outcomes": [astuple(outcome) for outcome in outcomes]}


def _replay(run: Run, effort: Effort) -> Outcomes:
    for found in replay(run.inputs.answered, Replay(**run.request["design"]), run.settings, effort):
        yield None, encode_replayed(found)


def _capacity(run: Run, effort: Effort) -> Outcomes:
    today, changes = quarter_of(run.inputs), run.request["changes"]
    scenario = today.changed(changes) if changes else None
    for found in capacity(today, scenario, Capacity(**run.request["design"]), run.settings, effort):
        yield None, encode_outlook(found)


JOBS: dict[str, Callable[[Run, Effort], Outcomes]] = {
    PLAN: _plan,
    REPLAN: _replan,
    WHAT_IF: _what_if,
    SWEEP: _sweep,
    EDIT: _edit,
    STUDY: _study,
    SIMULATION: _simulation,
    REPLAY: _replay,
    CAPACITY: _capacity,
}
