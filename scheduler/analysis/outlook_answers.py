"""Several scenarios of next quarter, side by side."""

from collections.abc import Sequence

import pandas as pd

from scheduler.analysis.ceiling_words import room_text
from scheduler.analysis.flow_figures import difference
from scheduler.analysis.outlook import OutlookAccount
from scheduler.model.wording import counted, duration_text
from scheduler.planning.simulating.policies import DISPATCH, REPLAN
from scheduler.planning.sustained.capacity import SCENARIO, TODAY, Outlook, Point

AS_TODAY = "As today"


def name_of(changes: Sequence[str]) -> str:
    return "; ".join(changes) or AS_TODAY


def answers_table(outlooks: Sequence[Outlook]) -> pd.DataFrame:
    """Returns a row for each scenario, under the row for today that it was compared with.

    Today's figures depend on how many runs were played, so each number of runs gets its own row for today.
    """
    by_runs: dict[int, list[OutlookAccount]] = {}
    for account in map(OutlookAccount, outlooks):
        by_runs.setdefault(account.runs, []).append(account)
    rows = []
    for runs, accounts in by_runs.items():
        name = f"{AS_TODAY} ({counted(runs, 'run')})" if len(by_runs) > 1 and runs else AS_TODAY
        fullest = max(accounts, key=lambda account: len(account.policies))
        rows.append(_row(name, fullest, Point(TODAY)))
        rows += [_row(name_of(each.found.changes), each, Point(SCENARIO)) for each in accounts if each.found.scenario]
    table = pd.DataFrame(rows)
    return table.loc[:, (table != "").any()]


def _row(name: str, account: OutlookAccount, point: Point) -> dict[str, str]:
    is_scenario = point.side == SCENARIO
    return {
        "Scenario": name,
        "Room for starts": room_text(account.ceiling_of(point).most_starts),
        "Mean wait under the rule (min)": account.cell(point, DISPATCH, "wait"),
        "Against today (min)": account.change(DISPATCH, "wait") if is_scenario else "",
        "QTL misses a day": account.cell(point, DISPATCH, "qtl_misses"),
        "Mean wait under the planner (min)": account.cell(point, REPLAN, "wait") if REPLAN in account.policies else "",
    }


def remedies_verdict(outlooks: Sequence[Outlook]) -> str:
    """Returns lines that compare the waiting under each remedy with today's, or "" if there are no remedies.

    A remedy is a scenario that adds one change to another scenario. Only the last scenario with remedies is described.
    """
    for base in reversed([found for found in outlooks if found.scenario]):
        remedied = [found for found in outlooks if list(found.changes[:-1]) == list(base.changes)]
        if remedied:
            sentences = [f"{name_of(base.changes)}: {_outcome(base)}."]
            sentences += [f"With “{found.changes[-1]}” too: {_outcome(found)}." for found in remedied]
            return "\n".join([*sentences, *_better_remedy(remedied)])
    return ""


def _better_remedy(remedied: Sequence[Outlook]) -> list[str]:
    """Returns a sentence on which of two remedies leaves less waiting, if their runs can be compared."""
    accounts, point = [OutlookAccount(found) for found in remedied], Point(SCENARIO)
    if len(accounts) != 2 or not accounts[0].runs == accounts[1].runs > 1:
        return []
    if any(account.overloaded(point, DISPATCH) for account in accounts):
        return []
    first, second = (account.tallies(point, DISPATCH) for account in accounts)
    change = difference(first, second, "wait")
    if not change.is_clear:
        return ["These runs show no clear difference in waiting between the two."]
    better = remedied[1] if change.change < 0 else remedied[0]
    return [f"Of the two, lots wait clearly less with “{better.changes[-1]}”."]


def _outcome(found: Outlook) -> str:
    account, sides = OutlookAccount(found), (Point(TODAY), Point(SCENARIO))
    if account.overloaded(sides[1], DISPATCH):
        return "the queue grows without end"
    today, wait = (account.wait(side, DISPATCH) for side in sides)
    if wait is None:
        return "not simulated"
    text = f"a lot waits {duration_text(round(wait))} for a step"
    if today is None:
        return text
    change = difference(account.tallies(sides[0], DISPATCH), account.tallies(sides[1], DISPATCH), "wait")
    if not change.is_clear:
        how = "not clearly different from"
    elif change.change > 0:
        how = "longer than"
    else:
        how = "shorter than"
    return f"{text}, {how} today's {duration_text(round(today))}"
