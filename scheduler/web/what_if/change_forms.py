"""A small form for each kind of change to a case."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import streamlit as st

from scheduler.model.case import Case
from scheduler.planning.changes import Change, moment_cell
from scheduler.web.data.qtl_forms import qtl_fields
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.widgets import kept, moment_input, optional_number

Fields = dict[str, Any]
Forms = dict[str, tuple[str, Callable[[Case, float], Fields]]]  # by kind of change: its label, and what asks for it


def _entered() -> dict[str, float]:
    """The fields of this page's form that have changed since it was last sent. A time's field has its default then."""
    return st.session_state.setdefault(f"entered-{kept()['key']}", {})


def has_unsent_input() -> bool:
    return bool(_entered())


def _watched(label: str, *identity: object, usual: float = 0.0) -> dict[str, Any]:
    """Returns the arguments with which a field keeps its value, and counts as entered once it changes."""
    return kept(label, *identity) | {"on_change": partial(_entered().setdefault, label, usual)}


def _pick(label: str, names: Iterable[str]) -> str:
    choices = list(names)
    return st.selectbox(label, choices, width=190, **_watched(label, choices))


def _pick_several(label: str, names: Iterable[str], **options: Any) -> list[str]:
    """It is empty again once the form is sent, or the next change would take along the last one's choices."""
    choices, times_sent = list(names), st.session_state.get("changes_sent", 0)
    return st.multiselect(label, choices, width=320, **_watched(label, choices, times_sent), **options)


def _number(label: str, least: float, most: float | None, usual: float, step: float, **options: Any) -> Any:
    options.setdefault("width", 160)
    return st.number_input(label, least, most, usual, step, **_watched(label, usual), **options)


def _name(usual: str, width: int) -> str:
    return st.text_input("Name", usual, width=width, **_watched("Name", usual)).strip()


def _moment(case: Case, label: str, usual: float) -> str:
    usual = _entered().get(label, usual)  # or a new default, as the clock moves on, would replace what was typed
    return moment_input(case, label, usual, **_watched(label, usual, case.start, usual=usual))


def _minutes(value: float) -> float:
    return _number("Minutes", 0.0001, None, float(value), 10.0, format="%g")


def _tool_down(case: Case, now: float) -> Fields:
    tool = _pick("Tool", case.tool_named)
    start, end = _moment(case, "From", now), _moment(case, "Until", now + 480)
    return {"tool": tool, "start": start, "end": end}


def _breakdown(case: Case, now: float) -> Fields:
    return _tool_down(case, now) | {"kind": "tool_down", "is_sudden": True}


def _add_tool(case: Case, now: float) -> Fields:
    like = _pick("A copy of", case.tool_named)
    return {"like": like, "name": _name(f"{like} new", 190)}


def _remove_tool(case: Case, now: float) -> Fields:
    return {"tool": _pick("Tool", case.tool_named)}


def _qualify(case: Case, now: float) -> Fields:
    recipe, tool = _pick("Recipe", case.recipes), _pick("Tool", case.tool_named)
    return {
        "recipe": recipe,
        "tool": tool,
        "minutes": _minutes(case.recipes[recipe].get(tool) or min(case.recipes[recipe].values())),
    }


def _capacity(case: Case, now: float) -> Fields:
    tool = _pick("Tool", case.tool_named)
    return {"tool": tool, "lots": _number("Lots per batch", 1, None, case.tool_named[tool].capacity, 1)}


def _condition(case: Case, now: float) -> Fields:
    tools = sorted(case.tools, key=lambda tool: tool.name not in case.with_condition)
    name = _pick("Tool or group", dict.fromkeys([*(tool.group for tool in tools), *(tool.name for tool in tools)]))
    tool, looks = next(each for each in tools if name in (each.name, each.group)), {"format": "%g", "width": 160}
    limit = None if math.isinf(tool.wear_limit) else float(tool.wear_limit)
    return {
        "tool": name,
        "limit": optional_number("Wear limit", limit, 0.001, step=1.0, placeholder="None", **looks),
        "minutes": optional_number("Service (min)", tool.service, 1.0, step=30.0, placeholder="None", **looks),
    }


def _duration(case: Case, now: float) -> Fields:
    recipe = _pick("Recipe", case.recipes)
    return {"recipe": recipe, "minutes": _minutes(min(case.recipes[recipe].values()))}


def _qtls(case: Case, now: float) -> Fields:
    return qtl_fields(case, usual_action="scale")


def _add_lot(case: Case, now: float) -> Fields:
    return {
        "name": _name("HOT-1", 130),
        "like": _pick(
            "Same route as", sorted(case.lot_named, key=lambda name: case.lot_named[name].steps[0].start_by is not None)
        ),
        "arrival": _moment(case, "Arrives", now),
    }


def _delay(case: Case, now: float) -> Fields:
    return {"lots": _pick_several("Lots", case.lot_named), "minutes": _minutes(120)}


def _hold(case: Case, now: float) -> Fields:
    lots, for_good = _pick_several("Lots", case.lot_named), st.checkbox("Until further notice", **_watched("for good"))
    until = "" if for_good else _moment(case, "Held until", now + 480)
    return {"lots": lots, "until": until, "start": moment_cell(case, now)}


def _release(case: Case, now: float) -> Fields:
    return {"lots": _pick_several("Lots", [*case.on_hold, *(lot.name for lot in case.lots if lot.hold)])}


def _maintenance(case: Case, now: float) -> Fields:
    tool, minutes = _pick("Tool", case.tool_named), _minutes(240)
    start, end = _moment(case, "Between", now), _moment(case, "And", now + 1440)
    return {"tool": tool, "start": start, "end": end, "minutes": minutes}


def _regular_maintenance(case: Case, now: float) -> Fields:
    tool, minutes = _pick("Tool", case.tool_named), _minutes(480)
    days = _number("Every (days)", 1.0, 90.0, 7.0, 1.0, format="%g", width=140)
    window = {"start": moment_cell(case, now), "end": moment_cell(case, now + max(1440, 2 * minutes))}
    return {"tool": tool, **window, "minutes": minutes, "days": days}


def _starts(routes: list[str]) -> Fields:
    more = _number("Starts rise by (%)", -100.0, 900.0, 15.0, 5.0, format="%g", help="Below 0, they fall.", width=170)
    hint = "Choose some to change the mix."
    chosen = _pick_several("On the routes", routes, placeholder="All routes", help=hint)
    return {"percent": 100 + more, "routes": chosen}


def _wafers(case: Case, now: float) -> Fields:
    recipe = _pick("Recipe", case.recipes)
    rule = case.rule(recipe, next(iter(case.recipes[recipe])))
    most = None if math.isinf(rule.max_wafers) else int(rule.max_wafers)
    return {
        "recipe": recipe,
        "least": _number("Fewest wafers", 0, None, int(rule.min_wafers), 25),
        "most": optional_number("Most wafers", most, 1, step=25, placeholder="No limit", width=160),
    }


FORMS: Forms = {
    "tool_down": ("A tool is down", _tool_down),
    "breakdown": ("A tool fails without warning", _breakdown),
    "maintenance": ("Plan maintenance", _maintenance),
    "add_tool": ("Add a tool", _add_tool),
    "remove_tool": ("Remove a tool", _remove_tool),
    "qualify": ("Qualify a recipe on a tool", _qualify),
    "capacity": ("Change a capacity", _capacity),
    "condition": ("Change a wear limit or service", _condition),
    "wafers": ("Change a batch size", _wafers),
    "duration": ("Change a duration", _duration),
    "qtls": ("Tighten or relax QTLs", _qtls),
    "add_lot": ("Add a hot lot", _add_lot),
    "hot": ("Make a lot hot", lambda case, now: {"lot": _pick("Lot", case.lot_named)}),
    "delay": ("Delay lots", _delay),
    "hold": ("Hold lots", _hold),
    "release": ("Release held lots", _release),
}


def forms_of(kinds: Iterable[str]) -> Forms:
    return {kind: FORMS[kind] for kind in kinds}


def sustained_forms(routes: list[str]) -> Forms:
    """Returns the forms for changes that last through a quarter. `routes` names the routes with a rate of starts."""
    lasting = "add_tool", "qualify", "remove_tool", "qtls", "wafers", "capacity", "duration", "condition"
    return {
        "starts": ("Change starts or mix", lambda case, now: _starts(routes)),
        **forms_of(lasting),
        "maintenance": ("Add regular maintenance", _regular_maintenance),
    }


def change_form(case: Case, now: float, button: str, make: Callable[[Change], None], forms: Forms = FORMS) -> None:
    """Hands the change to `make` when the planner presses the button."""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        labels = {kind: label for kind, (label, _) in forms.items()}
        kind = st.selectbox("What happens", list(forms), format_func=labels.__getitem__, width=220, **kept(labels))
        fields = forms[kind][1](case, now)

        def send() -> None:
            make({"kind": kind, **fields})
            _entered().clear()
            st.session_state.changes_sent = st.session_state.get("changes_sent", 0) + 1

        action_button(button, send, icon=":material/add:")
    with st.container():  # always there, so that the widgets below keep their place
        if has_unsent_input():
            st.caption(f":orange[This counts only once you press *{button}*.]")
