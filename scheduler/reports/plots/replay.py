"""Charts of a replay."""

from collections.abc import Collection

import plotly.graph_objects as go

from scheduler.analysis.replayed import LABELS, MEASURES, ReplayAccount
from scheduler.planning.simulating.policies import DISPATCH, REPLAN
from scheduler.planning.sustained.replay import ACTUAL
from scheduler.planning.sustained.tally import DAY
from scheduler.reports.plots.gantt import View, tool_gantt
from scheduler.reports.plots.style import AMBER, BLUE, GREY, literal, new_figure

COLOURS = {ACTUAL: GREY, DISPATCH: AMBER, REPLAN: BLUE}


def policy_bars(account: ReplayAccount, measure: str, by: str, height: int = 300) -> go.Figure:
    """Plots one of `MEASURES` by `day` or by `group`, with a bar for each policy."""
    rows, form = account.by(by), ".0%" if measure == "fill" else ",.0f"
    figure = new_figure(height, barmode="group", showlegend=True, yaxis_title=MEASURES[measure])
    for policy in account.totals.index:
        own = rows[rows["policy"] == policy]
        figure.add_bar(
            x=own["name"].map(literal),
            y=own[measure],
            name=LABELS[policy],
            marker_color=COLOURS[policy],
            hovertemplate=f"%{{x}}: %{{y:{form}}}",
        )
    tick_form = ".0%" if measure == "fill" else ",~r"
    return figure.update_xaxes(type="category").update_yaxes(tickformat=tick_form, rangemode="tozero")


def day_gantt(account: ReplayAccount, policy: str, day: int, groups: Collection[str], width: int = 1200) -> go.Figure:
    case, schedule = account.schedule_of(policy, day)
    tools = [tool for tool in case.tools if tool.group in groups]
    period = day * DAY, min((day + 1) * DAY, account.found.until)
    return tool_gantt(case, schedule, View(tools, period=period, width=width))


def busiest_groups(account: ReplayAccount, most_tools: int) -> list[str]:
    """Returns the tool groups with the most actual waiting: at least one, and more as `most_tools` allows."""
    actual = account.by("group").query("policy == @ACTUAL")
    groups, chosen = [tool.group for tool in account.found.case.tools], list[str]()
    for group in actual.assign(total=actual["wait"] * actual["steps"]).sort_values("total", ascending=False)["group"]:
        if not chosen or sum(map(groups.count, [*chosen, group])) <= most_tools:
            chosen.append(group)
    return chosen
