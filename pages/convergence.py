import streamlit as st

from scheduler.analysis.run_account import ending_text, settings_text
from scheduler.web.navigation import open_page
from scheduler.web.parts.widgets import result_curve
from scheduler.web.runs import require_result

open_page("Convergence")
run, result = require_result(with_gantt=False)
settings = result.settings

algorithm, seconds, evaluations, seed = st.columns(4)
algorithm.metric("Algorithm", settings.algorithm)
seconds.metric("Search time", f"{result.search_seconds:.1f} s")
evaluations.metric("Schedules tried", f"{result.evaluations:,}")
seed.metric("Seed", str(settings.seed))

axis = st.segmented_control(
    "Axis", ["By time", "By iteration"], default="By time", required=True, label_visibility="collapsed"
)
st.caption(f"{ending_text(result)} Its settings: {settings_text(settings)}.")
result_curve(result, 440, axis == "By time")
st.caption("Lower is better. If the best plan was still improving at the end, a longer run is likely to pay.")
