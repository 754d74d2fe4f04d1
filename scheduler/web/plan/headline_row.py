"""The row of figures above a plan, each with a note on what it leaves out."""

from typing import Any

import streamlit as st

from scheduler.analysis.headline import (
    NO_BASELINE,
    change_from_dispatching,
    compares_short_runs,
    counted_from,
    gap_text,
    headline_figures,
    later_hot_lots_text,
    longer_wait_text,
    not_planned_yet_text,
    quality_text,
    quicker_rule_text,
    still_upstream,
    uncounted_losses,
    uncounted_reruns,
    unfinished_text,
)
from scheduler.analysis.stress import NOTABLE_RISK, Stress, chance_text, stress_test
from scheduler.model.result import Result
from scheduler.model.settings import USUAL_VARIATION
from scheduler.model.wording import PLANNED, accounted_lots, accounting_text, listed, on_hold_text
from scheduler.web.parts.text import plain

Extras = dict[str, Any]  # further arguments of `st.metric`


def headline(run_id: str, result: Result, is_wide: bool = True) -> None:
    figures, variation = headline_figures(result), result.settings.variation or USUAL_VARIATION
    risk = f"Chance of {_a_miss(result)}"
    riskiest = ""
    if result.kpis.qtls:
        stress = _stress(run_id, variation, result)
        figures[risk], riskiest = chance_text(stress.chance_of_another), plain(stress.most_at_risk)
    if gap := gap_text(result):
        figures["Room to improve"] = gap
    waiting = {"help": "The part of the cycle time that a plan can shorten: all but processing and transfers."}
    rule = "against dispatching" if result.now is None else "against dispatching from now"
    on_risk = _risk_extras(result, variation)
    extras = {
        "Lots planned": _lots_extras(result),
        "QTLs held": lost_qtl_extras(result),
        "Mean wait": waiting | _against_the_rule(result, "Mean wait", rule),
        "Mean cycle time": _against_the_rule(result, "Mean cycle time", None),
        "Short runs": _short_run_extras(result),
        risk: on_risk | {"help": f"{on_risk['help']} {riskiest}".strip()},
        "Room to improve": _gap_extras(result),
    }
    with st.container(horizontal=True, horizontal_alignment="distribute" if is_wide else "left"):
        for label, value in figures.items():
            st.metric(label, value, width="content", **extras.get(label, {}))
    on_the_rule = longer_wait_text(result) or quicker_rule_text(result)
    sentences = unfinished_text(result.case), on_the_rule, later_hot_lots_text(result), counted_from(result.case)
    remarks = plain(" ".join(filter(None, sentences)))
    if riskiest and any(placed.pinned for placed in result.schedule.placements):
        remarks = f"**{riskiest}** The chance of {_a_miss(result)} may be lower in a plan without pins. {remarks}"
    if remarks:
        st.caption(remarks)


def _a_miss(result: Result) -> str:
    return "another miss" if result.lost_qtls else "a miss"


def change_in_risk(old_id: str, old: Result, run_id: str, result: Result) -> str:
    """Returns a sentence on how the chance of a miss has changed, or "" if by less than `NOTABLE_RISK`."""
    variation = result.settings.variation or USUAL_VARIATION
    before = _stress(old_id, variation, old).chance_of_another
    after = _stress(run_id, variation, result).chance_of_another
    if abs(after - before) < NOTABLE_RISK:
        return ""
    direction = "rises" if after > before else "falls"
    return f"The chance of {_a_miss(result)} {direction} from {chance_text(before)} to {chance_text(after)}."


@st.cache_data(max_entries=32, show_spinner=False)
def _stress(run_id: str, variation: float, _result: Result) -> Stress:
    """A finished run never changes, so its id is the key."""
    return stress_test(_result.case, _result.schedule, variation / 100)


def _gap_extras(result: Result) -> Extras:
    hint = f"{quality_text(result)} A lower bound shows this. The goal counts weights, hot lots and short runs too."
    is_slower = change_from_dispatching(result, "Mean cycle time") > 0  # the rule's lead may then exceed the gap
    return {"help": hint} | (_remark("on the goal") if is_slower else {})


def _lots_extras(result: Result) -> Extras:
    others = accounted_lots(result.case, result.set_aside)
    del others[PLANNED]
    if not others:
        return {}
    held = on_hold_text(result.case.on_hold) if result.case.on_hold else ""
    kind = next(iter(others)) if len(others) == 1 else "left out"
    hint = f"{accounting_text(result.case, result.set_aside)} {held} {not_planned_yet_text(result.case)}"
    return _remark(f"{sum(map(len, others.values())):,} {kind}") | {"help": plain(hint)}


def lost_qtl_extras(result: Result) -> Extras:
    """Returns a note on broken QTLs, or on lots that are re-cleaned or set aside, which the count leaves out."""
    looks = {"delta_color": "red", "delta_arrow": "off"}
    if not (lost := [*result.recleaned_for_a_qtl, *uncounted_reruns(result), *result.set_aside]):
        return looks | {"delta": f"{result.kpis.broken_qtls:,} broken"} if result.kpis.broken_qtls else {}
    hint = f"Not counted here, as they repeat a step or are not in this plan: {listed(lost)}."
    return looks | {"delta": uncounted_losses(result), "help": plain(hint)}


def _risk_extras(result: Result, variation: float) -> Extras:
    hint = f"That a held QTL is missed if durations vary by {variation:g}%, no tool breaks down and nobody replans."
    if upstream := still_upstream(result.case, result.schedule):
        hint += f" Lots yet to arrive: {upstream:,}. What-if's simulated floor lets them come early or late."
        return _remark("if lots arrive on time") | {"help": hint}
    return {"help": hint}


def _against_the_rule(result: Result, figure: str, description: str | None) -> Extras:
    if result.baseline is None and description:
        return _remark("not compared with dispatching") | {"help": NO_BASELINE}
    change = change_from_dispatching(result, figure)
    return _lower_is_better(change, f"{abs(change):.1%}", description) if change else {}


def _short_run_extras(result: Result) -> Extras:
    rule = result.baseline_kpis if compares_short_runs(result) else None
    more = result.kpis.short_runs - rule.short_runs if rule else 0
    return _lower_is_better(more, f"{abs(more):,}", None) if more else {}


def _lower_is_better(change: float, size: str, description: str | None) -> Extras:
    arrow, colour = ("down", "green") if change < 0 else ("up", "red")
    return {"delta": size, "delta_arrow": arrow, "delta_color": colour, "delta_description": description}


def _remark(text: str) -> Extras:
    return {"delta": text, "delta_color": "off", "delta_arrow": "off"}
