from functools import partial

import streamlit as st

from scheduler.analysis.views import margin_table
from scheduler.model.wording import duration_text
from scheduler.reports.plots.margin_charts import THIN_MINUTES, margin_distribution, waits_against_limits
from scheduler.web.live_state import Following
from scheduler.web.navigation import link_to, open_page
from scheduler.web.parts.charts import chart, live_chart
from scheduler.web.parts.widgets import one_page, table
from scheduler.web.plan.batch_panel import beside_chart, choose
from scheduler.web.plan.edit_actions import edit_bar
from scheduler.web.plan.headline_row import lost_qtl_extras
from scheduler.web.runs import require_result

LIMITS_PER_PAGE = 15

open_page("Queue times and QTL margins", Following.UNLESS_IN_HAND)
run, result = require_result()
margins = margin_table(result.case, result.schedule)
if margins.empty:
    st.info("This case has no queue time limits. You can set them on the Solve page.")
    link_to("solve", "Go to Solve")
    st.stop()

held, thinnest, thin, mean_wait = st.columns(4)
held.metric("QTLs held", f"{len(margins) - result.kpis.broken_qtls:,} of {len(margins):,}", **lost_qtl_extras(result))
thinnest.metric("Thinnest margin", duration_text(margins["Margin (min)"].min()))
thin.metric(
    f"Held, with under {THIN_MINUTES} min to spare",
    f"{(margins['Margin (min)'] < THIN_MINUTES).sum() - result.kpis.broken_qtls:,}",
    help="A safety buffer on the Solve page widens these, at some cost in cycle time.",
)
mean_wait.metric("Mean wait under a QTL", duration_text(margins["Wait (min)"].mean()))

with st.container():
    edit_bar(run, result)


def draw(width: int) -> None:
    tightest, spread = st.columns([3, 2], gap="large") if width > 1000 else (st.container(), st.container())
    with tightest:
        st.subheader("Wait against limit, tightest first", anchor=False)
        place = st.container()
        rows = one_page(range(len(margins)), LIMITS_PER_PAGE, "margin-page")
        with place:
            figure = waits_against_limits(margins.iloc[list(rows)])
            live_chart(figure, "waits", "Each wait against its limit", partial(choose, result))
            st.caption("Click a bar to see the batch that the lot waits for, and to change it.")
    with spread:
        st.subheader("Distribution of margins", anchor=False)
        chart(margin_distribution(margins), "margins", "Number of QTLs by margin")


beside_chart(run, result, draw)
table(margins)
