"""A replay as files: the report for a manager, its figures, and what each policy did."""

from functools import partial

import pandas as pd
from markupsafe import Markup

from scheduler.analysis.replayed import LABELS, MEASURES, ReplayAccount
from scheduler.planning.sustained.replay import POLICIES, Replayed
from scheduler.reports.folder import Files
from scheduler.reports.html import PAGE_PIXELS, ROWS_PER_PAGE, html_chart, html_page, html_table
from scheduler.reports.outputs import csv_bytes
from scheduler.reports.plots.replay import busiest_groups, day_gantt, policy_bars

COLUMNS = ["policy", "steps", "wait", "weighted_wait", "qtl_misses", "runs", "short_runs"]
EXECUTED_FILES = [f"executed-{policy}.csv" for policy in POLICIES]
MOST_MISSES = 300


def replay_files(title: str, found: Replayed) -> Files:
    account = ReplayAccount(found)
    rows = account.totals.fillna(0).round(2).reset_index()[COLUMNS].to_numpy().tolist()
    files: Files = {
        "replay.html": partial(replay_html, title, account),
        "replay.csv": partial(csv_bytes, COLUMNS, rows),
    }
    return files | {f"executed-{policy}.csv": partial(executed_csv, found, policy) for policy in found.steps}


def executed_csv(found: Replayed, policy: str) -> bytes:
    """Returns a row for each step that started under the policy, even if that was before the period.

    `waited` and `margin` are the minutes that the lot had waited, and that its QTL had left, when the step started.
    """
    steps = found.steps[policy].dropna(subset="start")
    table = steps[["lot", "step", "tool", "batch", "recipe"]].assign(
        start=steps["start"] - found.zero,
        end=steps["end"] - found.zero,
        waited=steps["start"] - steps["ready"],
        margin=steps["deadline"] - steps["start"],
        wafers=steps["wafers"],
    )
    for name in ("start", "end") if found.case.start else ():
        table[f"{name}_time"] = [pd.NA if pd.isna(time) else str(found.case.written_at(time)) for time in steps[name]]
    return table.round(3).to_csv(index=False, lineterminator="\n").encode()


def replay_html(title: str, account: ReplayAccount, day: int | None = None) -> bytes:
    """Returns the report, with the Gantt charts of `day`. That defaults to the day with the most actual waiting."""
    day = account.worst_day if day is None else day
    groups, missed = busiest_groups(account, ROWS_PER_PAGE), account.missed()
    gantts = {LABELS[each]: day_gantt(account, each, day, groups, PAGE_PIXELS) for each in account.charted_policies}
    return html_page(
        "replay",
        f"Replay: {title}",
        account=account,
        figures=html_table(account.table()),
        by_day=_bar_charts(account, "day", 250),
        by_group=_bar_charts(account, "group", 290),
        day=account.day_name(day),
        gantts={label: html_chart(figure) for label, figure in gantts.items()},
        waits=html_table(account.longest_waits()),
        misses=len(missed) and html_table(missed.head(MOST_MISSES)),
        more_misses=max(len(missed) - MOST_MISSES, 0),
    )


def _bar_charts(account: ReplayAccount, by: str, height: int) -> list[Markup]:
    """Returns a chart for each of `MEASURES`, half a page wide."""
    return [html_chart(policy_bars(account, measure, by, height), 0.49) for measure in MEASURES]
