"""The tool groups of a history, for a planner to choose the area from."""

from glob import escape

import pandas as pd

from scheduler.reading.history.learning import area_tools, learned, learned_again, log_of
from scheduler.reading.history.naming import named_runs
from scheduler.reading.tables import Tables

BATCHING = 1.1  # lots in a mean run; two that merely went in together now and then do not reach it


def tool_groups(tables: Tables) -> pd.DataFrame:
    """Return a row per tool group: its `tools`, `runs`, mean `lots` in a run, and whether it `is_ours`."""
    runs = named_runs(log_of(tables), tables)
    runs = runs.assign(is_ours=runs["tool"].isin(area_tools(runs, tables)), tool_group=runs["tool_group"].astype(str))
    groups = runs.groupby("tool_group").agg(
        tools=("tool", "nunique"), runs=("batch", "nunique"), lots=("lot", "size"), is_ours=("is_ours", "any")
    )
    return groups.assign(lots=groups["lots"] / groups["runs"])


def learned_with_likely_area(tables: Tables) -> Tables:
    """Learn the missing tables. If nothing says what the area is, take the groups that run batches, or else all."""
    if tables.options.area or "tools" in tables.frames:
        return learned(tables)
    groups = tool_groups(tables)
    return learned_for(tables, groups.index[groups["lots"] >= BATCHING].tolist())


def learned_for(tables: Tables, groups: list[str]) -> Tables:
    return learned_again(tables.with_options(area=tuple(map(escape, groups))))
