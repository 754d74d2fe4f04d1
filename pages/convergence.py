import streamlit as st

from scheduler.model.kpis import objective_value
from scheduler.reports.plots.convergence import convergence_chart
from scheduler.web.charts import chart
from scheduler.web.navigation import open_page
from scheduler.web.runs import require_result

open_page("Convergence")
run, result = require_result()
settings = result.settings

algorithm, seconds, evaluations, seed = st.columns(4)
algorithm.metric("Algorithm", settings.algorithm)
seconds.metric("Search time", f"{result.search_seconds:.1f} s")
evaluations.metric("Schedules timed", f"{result.evaluations:,}")
seed.metric("Seed", str(settings.seed))

axis = st.segmented_control(
    "Axis", ["By time", "By iteration"], default="By time", required=True, label_visibility="collapsed"
)
baseline = objective_value(result.case, result.baseline, settings) if result.baseline else None
figure = convergence_chart(result.convergence, settings.objective, axis == "By time", baseline, height=440)
chart(figure, "convergence", "The best plan and the population mean as the search went on")
st.caption("Lower is better. If the best plan was still improving at the end, a longer run is likely to pay.")
if settings.run_cost or any(rule.min_wafers for rule in result.case.rules.values()):
    st.caption("The values include the prices of short runs and of tool time.")
