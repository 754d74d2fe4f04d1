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
    def lost(self) -> set[str]:
        return {*self.missing_a_qtl, *self.set_aside}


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
    today = next(iter(found.get(todays_value(base.case, settings, quantity, group), [])), None)
    # With a horizon, plans differ in which lots they leave for later.
    whole = [result for results in found.values() for result in results if not result.set_aside]
    shared = lots_in_all(whole or [start])
    for (value, results), trials in zip(found.items(), outcomes, strict=True):
        points.append(_point(value, results, today, shared) if results else SweepPoint(value, note=str(trials[0])))
    return sorted(points, key=lambda point: point.value)


def _point(value: float, results: list[Result], today: Result | None, shared: set[str]) -> SweepPoint:
    best, times = results[0], []
    for result in results:
        lots = [lot for lot in result.case.lots if lot.name in shared]
        times.append(weighted_cycle_time(lots, result.schedule) / (sum(lot.weight for lot in lots) or 1))
    shifts = hot_lot_shifts(today.schedule, best, above=HOME_MINUTES) if today else {}
    losses = [f"To {fate}: {listed(lots)}." for fate, lots in best.lost_qtls.items()]
    return SweepPoint(
        value,
        times,
        best.kpis.thinnest_margin,
        best.set_aside,
        note=" ".join([*losses, *hot_lot_sentences(shifts)]),
        furnace_runs=best.kpis.furnace_runs,
        short_runs=best.kpis.short_runs,
        missing_a_qtl=sorted(best.missing_a_qtl),
        delays_hot_lots=sum(shifts.values()) > 0,
    )


def lost_qtls_text(points: Sequence[SweepPoint]) -> str:
    """Says which lots miss a QTL at every value, and which only at some. It is empty if none does."""
    sentences, always = [], always_lost(points)
    if always:
        sentences.append(f"At every value, a QTL is missed for {listed(sorted(always))}.")
    if losing := [point for point in points if point.lost - always]:
        lots = sorted({lot for point in losing for lot in point.lost - always})
        values = listed([f"{point.value:g}" for point in losing], len(losing))
        sentences.append(f"At {values}, {'further QTLs are' if always else 'a QTL is'} missed.")
        sentences.append(f"That concerns {listed(lots)}.")
    return " ".join(sentences)


def always_lost(points: Sequence[SweepPoint]) -> set[str]:
    """Returns the lots that miss a QTL at every value that has a plan, so that their loss says nothing of the value."""
    lost = [point.lost for point in points if point.mean_cycle_times]
    return set.intersection(*lost) if lost else set()


def hot_lots_text(points: Sequence[SweepPoint], today: float) -> str:
    """Returns a sentence on the values at which hot lots are done later than today, or an empty string."""
    delaying = [point for point in points if point.delays_hot_lots]
    if not delaying:
        return ""
    text = f"At {listed([f'{point.value:g}' for point in delaying])}, hot lots are done later than today."
    todays = next((point.mean_cycle_times[0] for point in points if point.value == today and point.mean_cycle_times), 0)
    alike = [point for point in comparable(points) if point in delaying]
    if lower := [f"{point.value:g}" for point in alike if point.mean_cycle_times[0] < todays]:
        return f"{text} The lower cycle time at {listed(lower)} may come only of that delay."
    return text


def comparable(points: Sequence[SweepPoint]) -> list[SweepPoint]:
    """Returns the points whose cycle times are of the same lots: they set aside only lots that all others do."""
    planned = [point for point in points if point.mean_cycle_times]
    return [point for point in planned if all(set(point.set_aside) <= set(other.set_aside) for other in planned)]


def fewer_lots_text(points: Sequence[SweepPoint]) -> str:
    """Returns a sentence on the values that are not `comparable`, or an empty string."""
    alike = comparable(points)
    apart = [f"{point.value:g}" for point in points if point.mean_cycle_times and point not in alike]
    return f"At {listed(apart)}, lots are set aside, so that cycle time cannot be compared." if apart else ""


def is_flat(points: Sequence[SweepPoint]) -> bool:
    """Whether the search's luck could explain all the differences between the best plans."""
    if len(points) < 2 or len(comparable(points)) < len(points):
        return False
    are_alike_otherwise = len({(point.short_runs, tuple(point.missing_a_qtl)) for point in points}) == 1
    return are_alike_otherwise and _is_within_luck(points)


def _is_within_luck(points: Sequence[SweepPoint]) -> bool:
    best = [point.mean_cycle_times[0] for point in points]
    luck = max(max(point.mean_cycle_times) - min(point.mean_cycle_times) for point in points)
    return max(best) - min(best) <= max(luck, NOISE * min(best))


def todays_value(case: Case, settings: Settings, quantity: str, group: str) -> float:
    if quantity == "tools":
        return sum(tool.group == group for tool in case.tools)
    return getattr(settings, quantity) if quantity in SETTINGS else 1.0


def one_more_tool(points: Sequence[SweepPoint], today: float, group: str) -> str:
    """Returns a sentence on what one more tool saves. It is empty unless both tool counts plan the same lots."""
    pair = comparable([point for point in points if point.value in (today, today + 1)])
    if len(pair) < 2:
        return ""
    before, after = (point.mean_cycle_times[0] for point in pair)
    if _is_within_luck(pair) or after >= before:
        gain = "buys today's lots no clear gain in cycle time"
    else:
        minutes = duration_text(round(before - after))
        gain = f"saves today's lots {minutes} of cycle time a lot ({1 - after / before:.1%})"
    if saved_lots := sorted(pair[0].lost - pair[1].lost):
        return f"One more tool in {group} saves the QTL of {listed(saved_lots)}. It {gain}."
    return f"One more tool in {group} {gain}."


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
