"""Solves a case again for each value of one quantity."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from scheduler.model.case import HOME_MINUTES, Case
from scheduler.model.errors import InputError
from scheduler.model.hot_lots import hot_lot_sentences, hot_lot_shifts
from scheduler.model.kpis import weighted_cycle_time
from scheduler.model.result import Result
from scheduler.model.settings import Settings
from scheduler.model.wording import duration_text, listed
from scheduler.planning.changes import Change, apply_changes, moment_cell
from scheduler.planning.tasks import Effort
from scheduler.planning.trials import best_first, lots_in_all, run_trials
from scheduler.reading.case_inputs import Inputs

QUANTITIES = {
    "qtl_scale": "QTL scale",
    "safety_buffer": "Safety buffer (min)",
    "tools": "Tools in a group",
    "run_cost": "Fewer furnace runs against shorter cycle time",
}
SETTINGS = "safety_buffer", "run_cost"  # the others change the case
RUN_PRICES = 0.0, 1.0, 2.0, 4.0, 8.0, 16.0, 64.0
TRIALS = 2
NOISE = 0.01  # so few runs may show no spread at all


@dataclass(frozen=True)
class SweepPoint:
    """The outcome for one value. `note` says why it has no plan, or what happens to hot lots and missed QTLs.

    `mean_cycle_times` has each trial's weighted mean in minutes, with the best plan's first.
    """

    value: float
    mean_cycle_times: Sequence[float] = ()
    thinnest_margin: float | None = None
    set_aside: Sequence[str] = ()
    note: str = ""
    furnace_runs: int | None = None
    short_runs: int | None = None
    missing_a_qtl: Sequence[str] = ()
    delays_hot_lots: bool = False  # against today's value

    @property
    def loses_lots(self) -> bool:
        return bool(self.missing_a_qtl or self.set_aside)


def sweep(
    base: Inputs, quantity: str, values: Sequence[float], group: str, start: Result, settings: Settings, effort: Effort
) -> list[SweepPoint]:
    variants, points = {}, []
    for value in values:
        try:
            case = apply_changes(base, _changes(base.case, start, quantity, value, group))[0].case
            variants[value] = case, replace(settings, **{quantity: value}) if quantity in SETTINGS else settings  # type: ignore[arg-type]
        except InputError as error:
            points.append(SweepPoint(value, note=str(error)))
    outcomes = run_trials(list(variants.values()), start, TRIALS, effort) if variants else []
    found = {value: best_first(trials) for value, trials in zip(variants, outcomes, strict=True)}
    today = next(iter(found.get(todays_value(base.case, settings, quantity, group), [])), start)
    # With a horizon, plans differ in which lots they leave for later.
    whole = [result for results in found.values() for result in results if not result.set_aside]
    shared = lots_in_all(whole or [start])
    for (value, results), trials in zip(found.items(), outcomes, strict=True):
        points.append(_point(value, results, today, shared) if results else SweepPoint(value, note=str(trials[0])))
    return sorted(points, key=lambda point: point.value)


def _point(value: float, results: list[Result], today: Result, shared: set[str]) -> SweepPoint:
    best, times = results[0], []
    for result in results:
        lots = [lot for lot in result.case.lots if lot.name in shared]
        times.append(weighted_cycle_time(lots, result.schedule) / (sum(lot.weight for lot in lots) or 1))
    shifts = {name: shift for name, shift in hot_lot_shifts(today, best).items() if abs(shift) > HOME_MINUTES}
    losses = [f"To {fate}: {listed(lots)}." for fate, lots in best.lost_qtls.items()]
    return SweepPoint(
        value,
        times,
        best.kpis.thinnest_margin,
        best.set_aside,
        note=" ".join([*losses, *hot_lot_sentences(shifts)]),
        furnace_runs=best.kpis.furnace_runs,
        short_runs=best.kpis.short_runs,
        missing_a_qtl=sorted({lot for lots in best.lost_qtls.values() for lot in lots}),
        delays_hot_lots=sum(shifts.values()) > 0,
    )


def lost_qtls_text(points: Sequence[SweepPoint]) -> str:
    """Returns a sentence on the values at which lots miss a QTL, or an empty string."""
    losing = [point for point in points if point.loses_lots]
    if not losing:
        return ""
    lots = sorted({lot for point in losing for lot in (*point.missing_a_qtl, *point.set_aside)})
    values = "every value" if len(losing) == len(points) else listed([f"{point.value:g}" for point in losing])
    return f"At {values}, a QTL is missed. That concerns {listed(lots)}."


def hot_lots_text(points: Sequence[SweepPoint]) -> str:
    """Returns a sentence on the values at which hot lots are done later than today, or an empty string."""
    values = listed([f"{point.value:g}" for point in points if point.delays_hot_lots])
    return (
        values and f"At {values}, hot lots are done later than today. A lower cycle time there may be only their loss."
    )


def is_flat(points: Sequence[SweepPoint]) -> bool:
    """Whether the search's luck could explain all the differences between the best plans."""
    if len(points) < 2 or any(point.set_aside or not point.mean_cycle_times for point in points):
        return False
    best = [point.mean_cycle_times[0] for point in points]
    luck = max(max(point.mean_cycle_times) - min(point.mean_cycle_times) for point in points)
    are_alike_otherwise = len({(point.short_runs, tuple(point.missing_a_qtl)) for point in points}) == 1
    spread, noise = max(best) - min(best), max(luck, NOISE * min(best))
    return are_alike_otherwise and spread <= noise


def todays_value(case: Case, settings: Settings, quantity: str, group: str) -> float:
    if quantity == "tools":
        return sum(tool.group == group for tool in case.tools)
    return getattr(settings, quantity) if quantity in SETTINGS else 1.0


def one_more_tool(points: Sequence[SweepPoint], today: float, group: str) -> str:
    """Returns a sentence on what one more tool saves. It is empty unless both tool counts have plans for every lot."""
    pair = [point for point in points if point.value in (today, today + 1) and point.mean_cycle_times]
    if len(pair) < 2 or any(point.set_aside for point in pair):
        return ""
    if saved_lots := sorted(set(pair[0].missing_a_qtl) - set(pair[1].missing_a_qtl)):
        return f"One more tool in {group} saves the QTL of {listed(saved_lots)}."
    before, after = (point.mean_cycle_times[0] for point in pair)
    if is_flat(pair) or after >= before:
        return f"One more tool in {group} buys today's lots no clear gain in cycle time."
    saved = f"{duration_text(round(before - after))} of cycle time a lot ({1 - after / before:.1%})"
    return f"One more tool in {group} saves today's lots {saved}."


def removal(base: Result, tool: str) -> Change:
    """Returns the change that takes a tool out of a plan, once the batches that have started on it are done."""
    batches = base.schedule.batches.get(tool, [])
    ends = [batch[0].end for batch in batches if base.schedule.has_started(batch[0])]
    if all(batch[0].running for batch in batches[: len(ends)]):
        return {"kind": "remove_tool", "tool": tool}
    return {
        "kind": "remove_tool",
        "tool": tool,
        "after": moment_cell(base.case, math.ceil(max(*ends, base.now or 0.0))),
    }


def _changes(case: Case, start: Result, quantity: str, value: float, group: str) -> list[Change]:
    if quantity == "qtl_scale":
        return [{"kind": "qtls", "scope": "all", "names": [], "action": "scale", "amount": value}]
    if quantity in SETTINGS:
        return []
    # The tool with the most recipes is the one that is copied, and the last to go.
    members = [tool.name for tool in case.tools if tool.group == group]
    members.sort(key=lambda tool: -sum(tool in durations for durations in case.recipes.values()))
    names = (name for number in itertools.count(1) if (name := f"{group} new {number}") not in case.tool_named)
    added: list[Change] = [
        {"kind": "add_tool", "name": next(names), "like": members[0]} for _ in range(int(value) - len(members))
    ]
    return added + [removal(start, tool) for tool in members[int(value) :]]
