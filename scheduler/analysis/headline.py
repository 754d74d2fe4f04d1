"""A plan's figures in words, beside those of another plan. The app, the workbook and the report share them."""

import math
from collections.abc import Callable, Collection

import pandas as pd

from scheduler.model.case import HOME_MINUTES, Case
from scheduler.model.held_clocks import held_clock_notes
from scheduler.model.hot_lots import hot_lot_shifts
from scheduler.model.kpis import Kpis, completion
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import (
    OBJECTIVE_NAMES,
    accounted_lots,
    counted,
    duration_text,
    listed,
    moment_text,
)

FIGURES: dict[str, tuple[Callable[[Kpis], float | None], Callable[[float], str]]] = {
    "Lots planned": (lambda kpis: kpis.lots, "{:,}".format),
    "Mean wait": (lambda kpis: kpis.mean_wait, duration_text),
    "Mean cycle time": (lambda kpis: kpis.mean_cycle_time, duration_text),
    "Total weighted cycle time": (lambda kpis: kpis.total_cycle_time, lambda minutes: f"{minutes / 60:,.1f} h"),
    "Last lot done after": (lambda kpis: kpis.makespan, duration_text),
    "Broken QTLs": (lambda kpis: kpis.broken_qtls, "{:,}".format),
    "Lots to re-clean": (lambda kpis: kpis.recleans - kpis.reruns, "{:,}".format),
    "Lots to rerun": (lambda kpis: kpis.reruns, "{:,}".format),
    "Thinnest QTL margin": (lambda kpis: kpis.thinnest_margin, duration_text),
    "Batch fill": (lambda kpis: round(100 * kpis.batch_fill), "{:.0f}%".format),
    "Furnace runs to load": (lambda kpis: kpis.furnace_runs, "{:,}".format),
    "Short runs": (lambda kpis: kpis.short_runs, "{:,}".format),
    "Setup time": (lambda kpis: kpis.setup_time, duration_text),
    "Late lots": (lambda kpis: kpis.late_lots, "{:,}".format),
    "Weighted tardiness": (lambda kpis: kpis.total_tardiness, duration_text),
}
RULE_TEXT = (
    "The dispatch rule stands in for a well-run fab: idle tools take from their queues, running clocks come first, "
    "batches wait for their minimum, and a clean waits until its furnace will have room. It is the best of several."
)
NO_BASELINE = (
    "The dispatch rule has no plan here, so there is nothing to compare with. Either it could not hold the same QTLs, "
    "or it was not run. It is not run after “Tool down”, or for a very large live plan. Solve or replan to compare."
)
WIDEST_TELLING_GAP = 0.25
HIDDEN_IF_ZERO = ("Broken QTLs", "Lots to re-clean", "Lots to rerun", "Short runs", "Late lots", "Weighted tardiness")


def rule_text(result: Result) -> str:
    """Says what the plan is compared with, or why it is not."""
    if not result.baseline:
        return NO_BASELINE
    if not result.settings.has_margins:
        return RULE_TEXT
    return f"{RULE_TEXT} This plan pays for its safety margins. The rule drops them all if it cannot keep them."


def figures_table(plans: dict[str, Kpis]) -> pd.DataFrame:
    """A column per plan; with two plans, also how the first differs from the second."""
    rows = []
    for label, (read, show) in FIGURES.items():
        values = [value for kpis in plans.values() if (value := read(kpis)) is not None]
        if len(values) < len(plans) or (label in HIDDEN_IF_ZERO and not any(values)):
            continue
        row = {"Figure": label} | dict(zip(plans, map(show, values), strict=True))
        if len(values) == 2:
            row["Difference"] = _difference(values[0] - values[1], show)
        rows.append(row)
    return pd.DataFrame(rows)


def _difference(change: float, show: Callable[[float], str]) -> str:
    size = show(abs(change))
    return "none" if size == show(0) else ("+" if change > 0 else "−") + size.replace("%", " pt")


def gap_text(result: Result) -> str:
    """Words the room for improvement as "none" or "≤ 3.1%". It is empty if the lower bound is missing or too weak."""
    if result.optimal or result.gap == 0:
        return "none"
    return "" if result.gap is None or result.gap > WIDEST_TELLING_GAP else f"≤ {_rounded_up(result.gap)}"


def _rounded_up(share: float) -> str:
    return f"{math.ceil(1000 * share) / 10}%"


def objective_name(case: Case, settings: Settings) -> str:
    """Names what the search minimises, with any prices and the extra weight of hot lots."""
    name, has_minimum = OBJECTIVE_NAMES[settings.objective], any(rule.min_wafers for rule in case.rules.values())
    if any(lot.is_hot for lot in case.lots):
        name += " (hot lots count more)"
    if settings.run_cost:
        return f"{name} plus run prices"
    return f"{name} plus short-run prices" if has_minimum else name


def quality_text(result: Result) -> str:
    """Says how far the plan can be from the optimum. It is empty if the lower bound is missing or too weak."""
    quantity = objective_name(result.case, result.settings)
    plans = "No plan with these safety margins" if result.settings.has_margins else "No plan"
    if result.gap is None or not gap_text(result):
        return ""
    if result.optimal or result.gap == 0:
        proof = "It is proven optimal. " if result.optimal else ""
        return f"{proof}{plans} has less {quantity}."
    return f"{plans} can cut its {quantity} by more than {_rounded_up(result.gap)}."


def headline_figures(result: Result) -> dict[str, str]:
    """The few figures at the top of the app and the report. `FIGURES` has the full table."""
    plan, reported = result.kpis, sum(map(len, accounted_lots(result.case, result.set_aside).values()))
    figures = {
        "Lots planned": f"{plan.lots:,} of {reported:,}" if reported > plan.lots else f"{plan.lots:,}",
        "QTLs held": f"{plan.qtls - plan.broken_qtls:,} of {plan.qtls:,}" if plan.qtls else "none set",
        "Mean wait": duration_text(plan.mean_wait or 0.0),
        "Mean cycle time": duration_text(plan.mean_cycle_time),
        "Thinnest margin": "–" if plan.thinnest_margin is None else duration_text(plan.thinnest_margin),
    }
    if any(rule.min_wafers for rule in result.case.rules.values()):
        figures["Short runs"] = f"{plan.short_runs:,}"
    if plan.late_lots or result.settings.objective == "tardiness":
        figures["Past due"] = counted(plan.late_lots, "lot")
    return figures


def change_from_dispatching(result: Result, figure: str) -> float:
    """Returns how one of `FIGURES` differs from the dispatch rule's, as a share of the rule's value.

    It is rounded to 0.1%, and is 0 if the rule has no plan or its value is 0.
    """
    read = FIGURES[figure][0]
    rule = read(result.baseline_kpis) if result.baseline_kpis else None
    return round((read(result.kpis) or 0.0) / rule - 1, 3) if rule else 0.0


def longer_wait_text(result: Result) -> str:
    """Says what the plan has in return, if its lots wait longer than under the dispatch rule. Otherwise it is empty."""
    plan, rule, settings = result.kpis, result.baseline_kpis, result.settings
    if not (rule and result.baseline) or change_from_dispatching(result, "Mean wait") <= 0:
        return ""
    hot = [lot for lot in result.case.lots if lot.is_hot]
    hot_gain = sum(completion(lot, result.baseline) - completion(lot, result.schedule) for lot in hot)
    has_fewer_runs = settings.run_cost and (plan.furnace_runs or 0) < (rule.furnace_runs or 0)
    has_wider_margins = (plan.thinnest_margin or 0.0) >= (rule.thinnest_margin or 0.0) + 1
    gains = {
        "keeps pinned batches in place": any(placed.pinned for placed in result.schedule.placements),
        "finishes hot lots sooner": hot_gain >= 1,
        "finishes the lots with more weight sooner": plan.total_cycle_time < rule.total_cycle_time,
        "has less lateness": settings.objective == "tardiness" and plan.total_tardiness < rule.total_tardiness,
        f"has fewer short runs ({plan.short_runs:,} against {rule.short_runs:,})": plan.short_runs < rule.short_runs,
        "has fewer furnace runs": has_fewer_runs,
        "keeps wider QTL margins": settings.has_margins and has_wider_margins,
    }
    found = [gain for gain, applies in gains.items() if applies]
    return f"Lots wait longer than under the rule. In return, this plan {listed(found)}." if found else ""


def later_hot_lots_text(result: Result) -> str:
    """Names the hot lots that lose against the dispatch rule, if they lose on the whole. Otherwise it is empty."""
    shifts = hot_lot_shifts(result.baseline, result, HOME_MINUTES) if result.baseline else {}
    if sum(shifts.values()) <= 0:
        return ""
    lots = [f"{lot} by {duration_text(round(shift))}" for lot, shift in shifts.items() if shift > 0]
    pins = ", which has no pins to keep" if any(placed.pinned for placed in result.schedule.placements) else ""
    return f"Hot lots are done later than under the rule{pins}: {listed(lots, 3)}."


def quicker_rule_text(result: Result) -> str:
    """Cautions if most of the plan's gain comes from what the rule pays to avoid short runs. Otherwise it is empty."""
    quickest, rule, own_wait = result.quickest_rule, result.baseline_kpis, result.kpis.mean_wait or 0.0
    if not (quickest and rule and rule.mean_wait) or quickest.short_runs <= rule.short_runs:
        return ""
    gain = rule.mean_wait - own_wait
    if gain <= 0 or rule.mean_wait - quickest.mean_wait < max(gain / 2, 1):
        return ""
    return (
        f"The dispatch rule waits long here to avoid short runs. With {counted(quickest.short_runs, 'short run')}, "
        f"its mean wait would be {duration_text(round(quickest.mean_wait))}."
    )


def counted_from(case: Case) -> str:
    """Says from when cycle times count, if lots were there before and the report does not say since when."""
    there_before = [lot for lot in case.lots if not lot.has_arrival and lot.tracked and lot.arrival <= case.now]
    if not there_before:
        return ""
    since = moment_text(case, min(lot.arrival for lot in there_before))
    lots = f"{len(there_before):,} of the {counted(len(case.lots), 'lot')}"
    return f"Times count from {since} for {lots}, as the report does not say when they arrived."


def unfinished_text(case: Case) -> str:
    """Names the lots that are planned only in part. It is empty if there are none."""
    if not (lots := case.planned_in_part):
        return ""
    return (
        f"Planned only in part, as a later step waits for a batch after the horizon: {listed(lots)}. "
        "The figures count only the planned steps."
    )


def not_planned_yet_text(case: Case, among: Collection[str] | None = None) -> str:
    """Names the lots of which no step is planned, since they wait for a later batch. It is empty if there are none."""
    lots = [lot for lot in case.left_for_later if lot not in case.lot_named and (among is None or lot in among)]
    held = {each.lot for each in case.left_out if each.hold}
    names = [f"{lot} (on hold for now)" if lot in held else lot for lot in lots]
    return f"Not planned yet, and waiting for a batch after the horizon: {listed(names)}." if lots else ""


def still_upstream(case: Case, schedule: Schedule) -> int:
    """How many of the lots have yet to arrive."""
    return sum(lot.arrival > max(case.now, schedule.now or 0.0) for lot in case.lots)


def compares_short_runs(result: Result) -> bool:
    """Whether it is fair to compare the plan's short runs with the dispatch rule's.

    With a horizon it is not: the rule is given the plan's steps, and cannot leave its own last batches for later.
    """
    return result.settings.algorithm != "dispatch" and result.case.horizon is None


def against_dispatching(result: Result) -> pd.DataFrame:
    plans = {"This plan": result.kpis, "Dispatch rule": result.baseline_kpis}
    table = figures_table({name: kpis for name, kpis in plans.items() if kpis})
    return table if result.case.horizon is None else table[table["Figure"] != "Short runs"]


def plain_summary(result: Result) -> str:
    plan = result.kpis
    losses = [
        f"{counted(len(lots), 'lot')} cannot hold a queue time limit, and will {fate}: {listed(lots)}."
        for fate, lots in result.lost_qtls.items()
    ]
    if not plan.lots:
        return " ".join([*losses, "The plan has no lots: there is nothing to load."])
    finished = counted(plan.lots - len(result.case.planned_in_part), "lot")
    sentences = [
        *losses,
        f"The plan finishes {finished} in {duration_text(plan.makespan)} and {_limits_held(result)}.",
        f"A lot waits {duration_text(plan.mean_wait or 0.0)} on average{_against_the_rule(result, 'Mean wait')}.",
        f"With processing, it is done after {duration_text(plan.mean_cycle_time)}"
        f"{_against_the_rule(result, 'Mean cycle time')}.",
        quicker_rule_text(result),
        later_hot_lots_text(result),
        unfinished_text(result.case),
        not_planned_yet_text(result.case),
        *held_clock_notes(result.case, result.schedule, result.now or result.case.now),
        counted_from(result.case),
    ]
    rule = result.baseline_kpis if compares_short_runs(result) else None
    if plan.short_runs or (rule and rule.short_runs):
        own = counted(plan.short_runs, "short run") if plan.short_runs else "no short run"
        sentences.append(f"It has {own}, against the rule's {rule.short_runs:,}." if rule else f"It has {own}.")
    if plan.late_lots:
        sentences.append(f"{counted(plan.late_lots, 'lot')} will be late.")
    if in_return := longer_wait_text(result):
        sentences.append(in_return)
    elif result.baseline and any(placed.pinned for placed in result.schedule.placements):
        sentences.append("It keeps the batches that a planner pinned, which the rule does not have to.")
    return " ".join(filter(None, sentences))


def _limits_held(result: Result) -> str:
    plan = result.kpis
    if plan.broken_qtls:
        return f"breaks {plan.broken_qtls:,} of its {counted(plan.qtls, 'queue time limit')}"
    other = "other " if result.lost_qtls else ""
    if not plan.qtls:
        return f"has no {other}queue time limits to hold"
    return f"holds every {other}queue time limit ({plan.qtls:,})"


def uncounted_reruns(result: Result) -> list[str]:
    """Returns the lots that repeat an aborted step too late, where no report gave the start of their QTL."""
    reruns = (placed for placed in result.schedule.placements if placed.late and placed.reclean)
    return [placed.lot for placed in reruns if result.case.step(placed.lot, placed.step).start_by is None]


def uncounted_losses(result: Result) -> str:
    """Words the lots whose lost QTLs "QTLs held" leaves out, as in "besides 1 to re-clean". It may be empty."""
    reruns = uncounted_reruns(result)
    lots_by_fate = {"to re-clean": result.recleaned_for_a_qtl, "to rerun late": reruns, "set aside": result.set_aside}
    fates = [f"{len(lots):,} {fate}" for fate, lots in lots_by_fate.items() if lots]
    return f"besides {' and '.join(fates)}" if fates else ""


def decided_recleans(base: Result) -> str:
    """Says that a replan's re-cleans stand in every what-if that starts from it. It is empty if there are none."""
    if base.now is None or not (lots := sorted(base.recleaned_for_a_qtl)):
        return ""
    return (
        f"The base has already sent {listed(lots)} back to be cleaned again, and a what-if does not take that back. "
        "To see whether a change would avoid it, make the change and solve."
    )


def _against_the_rule(result: Result, figure: str) -> str:
    change = change_from_dispatching(result, figure)
    return f", {abs(change):.1%} {'less' if change < 0 else 'more'} than with the best dispatch rule" if change else ""
