"""The work that comes to the area in a day, and how reliably its tools do it."""

import math
from dataclasses import dataclass

import pandas as pd

from scheduler.model.errors import InputError, InputProblem
from scheduler.model.lot import FULL_LOT, Lot
from scheduler.planning.simulating.chance import Conditions
from scheduler.planning.sustained.fab import Fab
from scheduler.planning.sustained.record import OVERLONG
from scheduler.reading.cells import missing_columns, table_rows
from scheduler.reading.history.equipment import THIN, batches_of
from scheduler.reading.history.flows import daily_rates, starts_table
from scheduler.reading.history.naming import named_runs
from scheduler.reading.tables import Tables

USUAL = Conditions(spread=0.03)  # without a history
NO_RATES = (
    "There are no rates. Add a history, or a table named starts with the columns route and lots_per_day, "
    "and a row for each route."
)


@dataclass(frozen=True)
class Observed:
    """What a history shows. `steps` has the lots a day by route and place, and `starts` the lots a day by route."""

    steps: dict[tuple[str, int], float]
    starts: dict[str, float]
    wafers: dict[str, int]  # of a route's usual lot
    conditions: dict[str, Conditions]  # by tool group

    def lot_on(self, route: str) -> Lot:
        return Lot("", (), wafers=self.wafers.get(route, FULL_LOT), tracked=True, has_arrival=False)


def observed_in(tables: Tables, fab: Fab) -> Observed:
    if tables.history is None:
        return Observed({}, {}, {}, {})
    log = tables.history.log
    runs = named_runs(log, tables)
    ours = runs[runs["tool"].isin(fab.case.tool_named) & runs["route"].isin(fab.routes)]
    rates, steps = daily_rates(ours, log.begins, log.days), dict[tuple[str, int], float]()
    for (route, step), rate in rates.items():
        if (place := fab.routes[route].place_of(step)) is not None and place not in fab.routes[route].outside:
            steps[route, place] = rate
    wafers = ours.groupby("route")["wafers"].median().round().astype(int).to_dict()
    return Observed(
        steps, dict(starts_table(rates).to_numpy().tolist()), wafers, _conditions(batches_of(ours), log.days)
    )


def _conditions(batches: pd.DataFrame, days: float) -> dict[str, Conditions]:
    """Estimates each tool group's spread and failures. A failure is a run that was overlong or had to be repeated."""
    on_its_tool = batches.groupby(["recipe", "tool"])["duration"]  # a tool that is always slow has not failed
    on_any_tool = batches.groupby("recipe")["duration"].transform("median")
    usual = on_its_tool.transform("median").where(on_its_tool.transform("count") >= THIN, on_any_tool)
    pace = batches["duration"] / usual
    lost = (
        (batches["duration"] - usual)
        .where(pace > OVERLONG)
        .mask(batches["is_undone"], batches["end"] - batches["start"])
    )
    found = {}
    for group, own in batches.groupby("tool_group"):
        spread = 1.48 * (pace[own.index] - 1).abs().median()
        failures = lost[own.index].dropna()
        up = max(own["tool"].nunique() * days * 1440 - failures.sum(), failures.sum())
        mtbf, mttr = (up / len(failures), failures.mean()) if failures.sum() > 0 else (math.inf, 1.0)
        found[group] = Conditions(min(spread, 0.3) if spread > 0 else 0.0, mtbf, mttr)
    return found


def starts_in(tables: Tables, fab: Fab) -> dict[str, float]:
    """The lots a day by route, from the starts table."""
    frame, source, problems = tables.frames.get("starts"), tables.source("starts"), list[InputProblem]()
    if frame is None:
        raise InputError(NO_RATES)
    if missing := missing_columns(source, frame, ["route", "lots_per_day"]):
        raise InputError(missing)
    if not fab.routes:
        raise InputError(
            [InputProblem("Rates are for routes. Add a routes table with route, step and recipe.", source)]
        )
    starts: dict[str, float] = {}
    for row in table_rows(source, frame, None, problems):
        route = row.text("route")
        rate = row.amount("lots_per_day") if row.has("route", "lots_per_day") else None
        if route and route not in fab.routes:
            advice = row.hint(route, fab.routes) or " Add its steps there, or delete this row."
            row.report("route", f"“{route}” is not in the routes table.{advice}")
        elif route in starts:
            row.report("route", f"“{route}” already has a rate. Keep one row for it.")
        elif rate is not None:
            starts[route] = rate
    if problems:
        raise InputError(problems)
    fab.require_sound(starts)
    if not any(rate and fab.routes[route].ours for route, rate in starts.items()):
        raise InputError(
            [InputProblem("No route through the area has a rate above 0. Give one its lots_per_day.", source)]
        )
    return starts


def step_rates(
    starts: dict[str, float], fab: Fab, observed: Observed, is_learned: bool
) -> dict[tuple[str, int], float]:
    """Returns the lots a day by route and place.

    With learned rates, each step keeps its observed share of the starts.
    """
    rates = {}
    for route, lots in starts.items():
        for place in fab.routes[route].ours:
            is_shaped = is_learned and route in observed.starts
            share = observed.steps.get((route, place), 0.0) / observed.starts[route] if is_shaped else 1.0
            rates[route, place] = lots * share
    return {key: rate for key, rate in rates.items() if rate > 0}
