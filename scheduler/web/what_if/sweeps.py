"""Sweeping one quantity, and its curve."""

import numpy as np
import pandas as pd
import streamlit as st

from scheduler.analysis.headline import decided_recleans
from scheduler.model.case import Case
from scheduler.planning.sweep import (
    QUANTITIES,
    RUN_PRICES,
    TRIALS,
    SweepPoint,
    comparable,
    fewer_lots_text,
    hot_lots_text,
    is_flat,
    lost_qtls_text,
    one_more_tool,
    todays_value,
)
from scheduler.reports.plots.whatif import sweep_chart, trade_off_chart
from scheduler.web import session
from scheduler.web.parts.actions import action_button
from scheduler.web.parts.charts import chart
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import kept, table
from scheduler.web.runs import show_run_state
from scheduler.web.what_if.scenarios import base_request, trial_settings, warn_of_other_base
from scheduler.workspace.codec import decode_result
from scheduler.workspace.records import SWEEP, Run, SavedCase

POINTS = 5


def sweep_panel(case: SavedCase, base: Run) -> None:
    store = session.workspace().store
    run = next((store.run(summary.id) for summary in store.runs(case.id) if summary.kind == SWEEP), None)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        quantity = st.selectbox("Vary", list(QUANTITIES), format_func=QUANTITIES.__getitem__, width=360, **kept("vary"))
        group, values = _values(base.inputs.case, quantity)
        settings = trial_settings(base, TRIALS * len(values), "sweep-seconds")

        def start() -> None:
            request = base_request(base) | {"quantity": quantity, "group": group, "values": values}
            name = f"Tools in {group}" if group else QUANTITIES[quantity]
            session.submit_run(case, name, SWEEP, settings, request, base.inputs)

        action_button("Run the sweep", start, type="primary", disabled=bool(run and run.active))
    if run:
        warn_of_other_base(run, base)
        show_sweep(run)


def _values(case: Case, quantity: str) -> tuple[str, list[float]]:
    if quantity == "tools":
        groups = list(dict.fromkeys(tool.group for tool in case.tools))
        group = st.selectbox("Tool group", groups, width=160, **kept(quantity, groups))
        count = sum(tool.group == group for tool in case.tools)
        usual = max(count - 1, 1), count + 2
        least, most = st.slider("Tools", max(count - 5, 1), count + 5, usual, width=300, **kept(quantity, usual))
        return group, list(map(float, range(least, most + 1)))
    if quantity == "run_cost":
        return "", list(RUN_PRICES)
    if quantity == "qtl_scale":
        span = st.slider("Times today's QTLs", 0.0, 3.0, (0.5, 1.5), 0.05, width=300, **kept(quantity))
    else:
        span = st.slider("Minutes", 0.0, 240.0, (0.0, 60.0), 5.0, "%g", width=300, **kept(quantity))
    return "", np.unique(np.linspace(*span, POINTS).round(3)).tolist()


def show_sweep(run: Run) -> None:
    show_run_state(run)
    points = [SweepPoint(**point) for point in run.findings.get("points", [])]
    if not points:
        return
    label = f"Tools in {run.request['group']}" if run.request["group"] else QUANTITIES[run.request["quantity"]]
    st.subheader(plain(run.name), anchor=False)
    if lost := lost_qtls_text(points):
        decided = decided_recleans(decode_result(run.request["base"], run.inputs.case))
        st.error(plain(f"{lost} {fewer_lots_text(points)} {decided}"), icon=":material/warning:")
    today = todays_value(run.inputs.case, run.settings, run.request["quantity"], run.request["group"])
    if delayed := hot_lots_text(points, today):
        st.warning(delayed, icon=":material/star:")
    if run.request["quantity"] == "run_cost":
        label = "Price of tool time"
        chart(trade_off_chart(points), "sweep", "Cycle time against the number of furnace runs")
        st.caption("Each point is the best plan at one price of tool time. Set the price on the Solve page.")
    else:
        if run.request["group"] and (bought := one_more_tool(points, today, run.request["group"])):
            st.markdown(f"**{plain(bought)}** *Next quarter* says what it buys under sustained load.")
        if is_flat(points):
            st.info("No clear effect on cycle time. The differences are within the search's noise.")
        chart(sweep_chart(points, label, today), "sweep", "Mean cycle time at each value")
        st.caption(
            "Any bars span the runs at each value: differences within them are luck. The line is the best run for the "
            "goal, which also counts hot lots and short runs, so it need not be the lowest."
        )
    rows = [
        {
            label: point.value,
            "Weighted cycle time per lot (h)": point.mean_cycle_times[0] / 60 if point in comparable(points) else None,
            "Furnace runs to load": point.furnace_runs,
            "Short runs": point.short_runs,
            "Thinnest margin (min)": point.thinnest_margin,
            "Lots that miss a QTL": len(point.lost) if point.mean_cycle_times else None,
        }
        for point in points
    ]
    table(pd.DataFrame(rows))
    if notes := [f"**At {point.value:g}:** {plain(point.note)}" for point in points if point.note]:
        st.markdown("  \n".join(notes))
    if run.inputs.case.horizon is not None:
        st.caption("Cycle time leaves out lots that any plan here leaves for later, so it can differ from other pages.")
