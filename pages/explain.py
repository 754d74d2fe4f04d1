from dataclasses import replace

import streamlit as st

from scheduler.analysis.explain import Explainer
from scheduler.analysis.headline import counted_from
from scheduler.analysis.sensitivity import CAVEAT, bottleneck_text, sensitivity
from scheduler.analysis.stress import CHANCE, chance_text, stress_test
from scheduler.model.kpis import completion
from scheduler.model.settings import USUAL_VARIATION
from scheduler.model.wording import duration_text, listed, moment_text
from scheduler.reports.plots.lot_charts import parts_chart, risk_chart, timeline_chart
from scheduler.web.navigation import open_page
from scheduler.web.parts.charts import chart
from scheduler.web.parts.text import plain
from scheduler.web.parts.widgets import table
from scheduler.web.runs import require_result

open_page("Explain")
run, result = require_result()
case, schedule = result.case, result.schedule
labels = ["A lot", "A batch", "What to relax", "Stress test"]
lot_tab, batch_tab, relax_tab, stress_tab = st.tabs(labels, key="explain-tab", on_change="rerun")

if lot_tab.open:
    with lot_tab:
        explainer = Explainer(case, schedule, result.settings)
        cycle_times = {lot.name: completion(lot, schedule) - lot.arrival for lot in case.lots}
        slowest_first = sorted(cycle_times, key=lambda name: -cycle_times[name])
        lot = case.lot_named[st.selectbox("Lot, the slowest first", slowest_first, width=260)]
        parts, end = explainer.parts(lot), completion(lot, schedule)
        late = f", {duration_text(end - lot.due)} late" if lot.due is not None and end > lot.due else ""
        takes = f"**{plain(lot.name)} takes {duration_text(cycle_times[lot.name])}**"
        st.markdown(f"{takes} and is done at {moment_text(case, end)}{late}. {plain(explainer.longest_wait(lot))}")
        if counted_from(replace(case, lots=(lot,))):
            st.caption(f"That counts from {moment_text(case, lot.arrival)}: the report does not say when it arrived.")
        chart(timeline_chart(case, lot, explainer.timeline(lot)), "timeline", "What the lot does or waits for")
        split, reasons = st.columns([2, 3], gap="large")
        with split:
            chart(parts_chart(parts), "parts", "The lot's cycle time by cause")
        for step in lot.steps:
            reasons.markdown(
                f"**Step {step.number}.** {plain(explainer.why(explainer.batch_of(lot.name, step.number)))}"
            )
elif batch_tab.open:
    with batch_tab:
        explainer = Explainer(case, schedule, result.settings)
        tool = st.selectbox("Tool", [tool.name for tool in case.tools if tool.name in schedule.batches], width=260)
        for batch in (batch for batch in explainer.batches if batch.tool.name == tool):
            st.markdown(f"{plain(explainer.why(batch))} :gray[It holds {plain(listed(batch.lots, 12))}.]")
elif relax_tab.open:
    with relax_tab:
        found = sensitivity(result)
        st.markdown(plain(bottleneck_text(found)))
        st.caption(
            f"Weighted cycle time saved, measured by timing the plan again. {CAVEAT} Try it on the What-if page."
        )
        qtls, tools = st.columns([3, 2], gap="large")
        with qtls:
            st.subheader("If a QTL were longer", anchor=False)
            if found.solved and found.qtls.empty:
                st.success("A longer QTL would finish no lot sooner in this sequence. Lots wait for tools and mates.")
            else:
                table(found.qtls.round(1))
        with tools:
            st.subheader("If a tool were free sooner", anchor=False)
            table(found.tools.round(1))
else:
    with stress_tab:
        hint = "The standard deviation of each batch's duration."
        spread = (
            st.slider(
                "Durations vary by",
                0.5,
                50.0,
                max(result.settings.variation or USUAL_VARIATION, 0.5),
                0.5,
                "%.1f%%",
                help=hint,
                width=420,
            )
            / 100
        )
        stress = stress_test(case, schedule, spread)
        if stress.lots.empty:
            st.info("This case has no queue time limits to miss.")
            st.stop()
        any_miss, misses, at_risk = st.columns(3)
        others = (
            f"{chance_text(stress.chance_of_another)} without those planned late" if result.kpis.broken_qtls else None
        )
        label, chance = "Chance that some lot misses a QTL", chance_text(stress.chance_of_any)
        any_miss.metric(label, chance, others, delta_color="off", delta_arrow="off")
        misses.metric("Lots that miss one, on average", f"{stress.mean_misses:.1f}")
        at_risk.metric("Lots with a risk over 5%", f"{(stress.lots[CHANCE] > 0.05).sum():,}")
        st.caption("From 1,000 replays in which lots arrive on time, no batch starts early and nobody replans.")
        ranking, listing = st.columns([3, 2], gap="large")
        with ranking:
            chart(risk_chart(stress.lots.head(12)), "risk", "The lots likeliest to miss a QTL")
        with listing:
            table(stress.lots, shares=[CHANCE])
