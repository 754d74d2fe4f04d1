"""Where the lots are when a history ends, as a WIP report."""

import numpy as np
import pandas as pd

from scheduler.reading.building.routes import Route
from scheduler.reading.history.log import RunLog
from scheduler.reading.tables import number_text

SHORTEST_SILENCE = 1440  # minutes
COLUMNS = ["lot", "route", "step", "state", "tool", "since", "qtl_since", "wafers", "weight", "priority", "as_of"]


def wip_report(log: RunLog, runs: pd.DataFrame, routes: dict[str, Route]) -> pd.DataFrame:
    """Return a row for each lot that is under way when the history ends.

    A lot that has waited far longer than any other at its step is put on hold. It may have been held, scrapped or
    merged, so no batch should wait for it.
    """
    waits = (runs["track_in"] - runs["ready"]).groupby([runs["route"], runs["step"]]).max().to_dict()
    latest = runs[~runs["is_undone"]].groupby("lot").tail(30)  # enough for any QTL that still runs
    steps, ends = latest["step"].to_numpy(), latest["track_out"].to_numpy()
    rows_of, rows = latest.groupby("lot").indices, []
    for last in latest.groupby("lot").tail(1).itertuples():
        route, is_running = routes.get(last.route), np.isnan(last.track_out)
        place = route.place_of(last.step) if route else None
        if route is None or place is None:
            continue
        index = place if is_running else place + 1
        if index == len(route.steps):
            continue
        step = route.rows[index].text("step")
        since = last.track_in if is_running else last.track_out
        patience = max(SHORTEST_SILENCE, 2 * np.nan_to_num(waits.get((last.route, step), np.inf), nan=np.inf))
        if is_running:
            state = "running"
        elif log.ends - since > patience:
            state = "hold"
        else:
            state = "waiting"
        own = rows_of[last.lot]
        clock = _earliest_clock(route, index, is_running, dict(zip(steps[own], ends[own], strict=True)))
        where = [
            step,
            state,
            last.tool if is_running else "",
            log.cell(since),
            "" if clock is None else log.cell(clock),
        ]
        values = map(number_text, (round(last.wafers) or 1, last.weight, last.priority))
        rows.append([last.lot, last.route, *where, *values, log.cell(log.ends)])
    return pd.DataFrame(rows, columns=COLUMNS)


def _earliest_clock(route: Route, index: int, is_running: bool, ends: dict[str, float]) -> float | None:
    """Return the minute at which the earliest running QTL began, among those that `since` does not give, or None."""
    origins = route.clocks_beyond_since(index, is_running)
    ended = {route.place_of(step): end for step, end in ends.items()} if origins else {}
    return min((ended[origin] for origin in origins if origin in ended), default=None)
