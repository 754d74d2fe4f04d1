"""A comparison's outcome in words."""

from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import NamedTuple

from scheduler.analysis.comparison import THIN_MINUTES, Comparison, Trial, cycle_time_of, objective_of
from scheduler.analysis.headline import decided_recleans
from scheduler.model.batches import list_batches
from scheduler.model.case import HOME_MINUTES
from scheduler.model.hot_lots import hot_lot_sentences, hot_lot_shifts
from scheduler.model.kpis import completion, queue_times
from scheduler.model.maintenance import overlaps
from scheduler.model.result import Result
from scheduler.model.wording import OBJECTIVE_NAMES, counted, duration_text, listed, moment_text
from scheduler.planning.trials import new_downtime


class Verdict(NamedTuple):
    """The `answer` tells of QTLs and of the goal. The `details` tell of the rest, and of what the answer rests on."""

    answer: str
    details: str

    @property
    def text(self) -> str:
        return f"{self.answer} {self.details}".strip()


class Effect(IntEnum):
    NONE = 0
    NOISE = 1
    CLEAR = 2


OPENINGS = {Effect.NONE: "No effect.", Effect.NOISE: "No clear effect.", Effect.CLEAR: ""}


def verdict_of(comparison: Comparison) -> Verdict:
    base, scenario = comparison.base, comparison.scenario
    objective = base.settings.objective
    effect, on_the_goal = _judged(comparison, OBJECTIVE_NAMES[objective], objective_of)
    doubts = list(_doubts(comparison)) if effect is Effect.CLEAR else []
    if objective == "tardiness" and effect is not Effect.CLEAR:  # cycle time breaks the tie, as it does in the search
        other_effect, on_cycle_time = _judged(comparison, OBJECTIVE_NAMES["cycle-time"], cycle_time_of)
        effect, on_the_goal = max(effect, other_effect), f"{on_the_goal} {on_cycle_time}"
    side_effects = [*_on_hot_lots(base, scenario), *_on_short_runs(comparison)]
    margins = list(_on_margins(comparison))
    if side_effects or margins or base.missing_a_qtl != scenario.missing_a_qtl:
        effect = Effect.CLEAR
    opening = OPENINGS[effect]
    if opening and decided_recleans(base):
        opening = f"{opening.rstrip('.')}, with the re-cleans that are already decided left as they are."
    answer = [*_cut_short(base, scenario), *_lost_qtls(base, scenario), *margins, opening, on_the_goal]
    remarks = [*_left_for_later(base, scenario), *_foreseen(base, scenario), decided_recleans(base)]
    return Verdict(_joined([*answer, *doubts]), _joined([*side_effects, *remarks]))


def _joined(sentences: list[str]) -> str:
    return " ".join(filter(None, sentences))


def _judged(comparison: Comparison, quantity: str, read: Callable[[Trial], float]) -> tuple[Effect, str]:
    base, scenario = read(comparison.base_trials[0]), read(comparison.scenario_trials[0])
    subject = f"{quantity.capitalize()} per lot"
    if not comparison.has_same_lots:
        subject += ", over the lots in both plans,"
    if abs(scenario - base) < 0.05:
        return Effect.NONE, f"{subject} stays the same."
    size = duration_text(abs(scenario - base)) + (f" ({scenario / base - 1:+.1%})" if base else "")
    text = f"{subject} {'rises' if scenario > base else 'falls'} by {size}"
    if comparison.is_noise(read):
        return Effect.NOISE, f"{text}, which is within the search's noise."
    return Effect.CLEAR, f"{text}."


def _doubts(comparison: Comparison) -> Iterator[str]:
    return _doubts_about_a_gain(comparison) if comparison.is_lower(objective_of) else _doubts_about_a_loss(comparison)


def _doubts_about_a_loss(comparison: Comparison) -> Iterator[str]:
    base, scenario = comparison.base, comparison.scenario
    is_no_worse = comparison.has_same_lots and scenario.objective_value <= base.objective_value
    if is_no_worse and sum(hot_lot_shifts(base.schedule, scenario).values()) < 0:
        yield "The others lose only what hot lots gain, so the scenario is no worse."


def _doubts_about_a_gain(comparison: Comparison) -> Iterator[str]:
    base, scenario = comparison.base, comparison.scenario
    if scenario.case.lot_named.keys() < base.case.lot_named.keys():
        yield "That may be only the room that the missing lots leave."
    elif scenario.missing_a_qtl - base.missing_a_qtl:
        yield "That may come only of giving those QTLs up."
    is_no_better = comparison.has_same_lots and scenario.objective_value >= base.objective_value
    if is_no_better and sum(hot_lot_shifts(base.schedule, scenario).values()) > HOME_MINUTES:
        yield "The others gain only what hot lots lose, so the scenario is no better."


def _on_hot_lots(base: Result, scenario: Result) -> Iterator[str]:
    yield from hot_lot_sentences(hot_lot_shifts(base.schedule, scenario, above=HOME_MINUTES))
    for lot in scenario.case.lots:
        if lot.is_hot and lot.name not in base.case.listed_lots:
            yield f"{lot.name} is done at {moment_text(scenario.case, completion(lot, scenario.schedule))}."


def _on_short_runs(comparison: Comparison) -> Iterator[str]:
    before, after = comparison.base.kpis.short_runs, comparison.scenario.kpis.short_runs
    if before != after:
        yield f"Short runs go from {before:,} to {after:,}."


def _on_margins(comparison: Comparison) -> Iterator[str]:
    before, after = comparison.overruns
    if before and after and before != after:
        yield f"The worst QTL overrun goes from {duration_text(before)} to {duration_text(after)}."
    if comparison.thin_side is comparison.scenario:
        plan = comparison.scenario
        lots = [queue.lot for queue in queue_times(plan.case, plan.schedule) if queue.margin < THIN_MINUTES]
        yield f"It leaves {listed([*dict.fromkeys(lots)])} under {THIN_MINUTES} min of QTL margin."


def _left_for_later(base: Result, scenario: Result) -> Iterator[str]:
    """Yields a sentence for each side that alone lets lots wait for a later batch."""
    in_base, in_scenario = set(base.case.left_for_later), set(scenario.case.left_for_later)
    for side, own, lots in ("base", base, in_base - in_scenario), ("scenario", scenario, in_scenario - in_base):
        if names := [f"part of {lot}'s route" if lot in own.case.lot_named else lot for lot in sorted(lots)]:
            yield f"Only the {side} leaves {listed(names)} for a batch after the horizon."


def _foreseen(base: Result, scenario: Result) -> Iterator[str]:
    """Yields a sentence if the scenario plans around downtime that would, without warning, abort a batch."""
    for tool, stop in new_downtime(scenario.case, base.case):
        batches = [batch[0] for batch in base.schedule.batches.get(tool, [])]
        coming = [first for first in batches if not (first.running or base.schedule.has_started(first))]
        if any(first.start < stop.start < first.end for first in coming):
            yield f"The downtime of {tool} counts as known beforehand, so it aborts no batch."


def _lost_qtls(base: Result, scenario: Result) -> Iterator[str]:
    """Yields sentences on the lots that miss a QTL only in the scenario, only in the base, and in both."""
    in_both = []
    for fate, lots in scenario.lost_qtls.items():
        in_both += [lot for lot in lots if lot in base.missing_a_qtl]
        if new := [lot for lot in lots if lot not in base.missing_a_qtl]:
            yield f"{counted(len(new), 'lot')} would miss a QTL and {fate}: {listed(new)}."
    if saved := sorted((base.missing_a_qtl - scenario.missing_a_qtl) & scenario.case.lot_named.keys()):
        yield f"It saves the QTL of {listed(saved)}."
    if decided_recleans(base):  # the verdict ends with these lots
        in_both = [lot for lot in in_both if lot not in base.recleaned_for_a_qtl]
    if in_both:
        yield f"As in the base, {listed(in_both)} cannot hold a QTL."


def _cut_short(base: Result, scenario: Result) -> Iterator[str]:
    """Yields a sentence for each batch that has begun in the base, and that the scenario's downtime ends."""
    for batch in list_batches(base.case, base.schedule):
        first, tool = batch.members[0], scenario.case.tool_named.get(batch.tool.name)
        is_lost = scenario.schedule.of_step.get((first.lot, first.step)) != first
        has_begun = batch.running or base.schedule.has_started(first)
        if has_begun and is_lost and tool and overlaps(tool.downtime, batch.start, batch.end):
            yield f"It cuts short the batch of {counted(len(batch.members), 'lot')} that {tool.name} is running."
