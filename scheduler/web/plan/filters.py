"""Narrows a plan down to some tool groups, recipes or lots."""

from dataclasses import dataclass

import streamlit as st

from scheduler.model.case import Case, Tool
from scheduler.model.lot import Lot
from scheduler.model.schedule import Schedule


@dataclass(frozen=True)
class Shown:
    tools: list[Tool]
    lots: list[Lot]
    steps: set[tuple[str, int]]
    batches: set[str]


def plan_filters(case: Case, schedule: Schedule, key: str) -> Shown:
    choices = {
        "All tool groups": [tool.group for tool in case.tools],
        "All recipes": sorted(step.recipe for lot in case.lots for step in lot.steps),
        "Find lots": [lot.name for lot in case.lots],
    }
    groups, recipes, names = (
        st.multiselect(
            label,
            list(dict.fromkeys(options)),
            placeholder=label,
            label_visibility="collapsed",
            key=f"{label}-{key}",
            persist_state="session",
            width=190,
        )
        for label, options in choices.items()
    )
    placed, tools = list(schedule.placements), list(case.tools)
    if groups:
        placed = [item for item in placed if case.tool_named[item.tool].group in groups]
        tools = [tool for tool in tools if tool.group in groups]
    if recipes:
        placed = [item for item in placed if case.step(item.lot, item.step).recipe in recipes]
    if names:
        placed = [item for item in placed if item.lot in names]
    used_tools, used_lots = {item.tool for item in placed}, {item.lot for item in placed}
    if recipes or names:
        tools = [tool for tool in tools if tool.name in used_tools]
    return Shown(
        tools,
        [lot for lot in case.lots if lot.name in used_lots],
        {(item.lot, item.step) for item in placed},
        {item.batch for item in placed},
    )
