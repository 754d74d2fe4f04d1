"""Lots that list their own steps and no family batch only with lots that have the same tool groups ahead."""

import pandas as pd

from scheduler.model.case import Case
from scheduler.model.wording import listed
from scheduler.reading.tables import Tables

ONE_FAMILY = "any"


def separation_note(case: Case) -> str:
    """Return a note if the default families keep apart lots that could share a batch, or else an empty text."""
    families: dict[tuple[str, str], set[str]] = {}
    for lot in case.lots:
        for step in lot.steps:
            if step.family is None and not lot.family:
                families.setdefault((step.recipe, step.tool_group), set()).add(lot.family_at(step))
    split = [
        recipe
        for (recipe, _), own in families.items()
        if len(own) > 1 and any(case.tool_named[tool].capacity > 1 for tool in case.recipes[recipe])
    ]
    names = listed(list(dict.fromkeys(split)), 4)
    return f"Lots with different tool groups ahead share no batch, which splits those of {names}." if split else ""


def with_one_family(tables: Tables) -> Tables:
    """Gives the same family to every lot that lists its own steps and has none."""
    if not tables.column("lots", "recipe"):
        return tables
    frame = tables.frames["lots"]
    frame = frame.assign(**{name: "" for name in ("lot", "family") if name not in frame.columns})
    is_step = (frame["recipe"] != "") & ~pd.Series(tables.routed_rows(), frame.index, dtype=bool)
    has_family = frame["lot"].isin(frame["lot"][frame["family"] != ""])
    return tables.with_frame("lots", frame.assign(family=frame["family"].mask(~has_family & is_step, ONE_FAMILY)))
