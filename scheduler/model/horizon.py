"""A horizon's open end. Lots that cannot fill a minimum batch wait for those that come after it.

Each such kind of batch gets a stand-in tool that opens at the horizon, or once a real tool is up after it. It takes
less than the minimum, and is slow by the time that more lots should take to come. It is slower still by what its lots
have waited so far, so that none waits for ever. What a plan puts there is left for later.
"""

from collections import Counter, defaultdict

from scheduler.model.case import Case, Tool
from scheduler.model.copying import replace
from scheduler.model.history import History
from scheduler.model.lot import Lot, Step
from scheduler.model.schedule import TOLERANCE, Schedule

LATER = "\0later"  # the stand-ins' group
SHORTEST_PERIOD = 60  # minutes


def with_open_end(case: Case, exempt: set[str], history: History) -> Case:
    """Returns the case with the stand-in tools. It must have no started steps, and lots in `exempt` cannot wait."""
    if case.horizon is None:
        return case
    wafers, waited = Counter[tuple[str, str]](), defaultdict[tuple[str, str], list[float]](list)
    for lot in case.lots:
        since = history.lots[lot.name].waiting_since if lot.name in history.lots else None
        for step in lot.steps:
            wafers[lot.family_at(step), step.recipe] += lot.wafers
            waited[lot.family_at(step), step.recipe].append(0.0 if since is None else max(case.now - since, 0.0))
    opens, stand_ins, lots = max(case.horizon, case.now), dict[tuple[str, str], Tool](), []
    for lot in case.lots:
        steps = list(lot.steps)
        for index, first in ({} if lot.name in exempt else case.may_wait(lot)).items():
            step, usable = steps[index], case.usable(lot, steps[index])
            least = min((case.rule(step.recipe, tool).min_wafers for tool in usable), default=0)
            if lot.wafers >= least or any(each.tool for each in steps[first:]):
                continue
            kind, period = (lot.family_at(step), step.recipe), max(opens - case.now, SHORTEST_PERIOD)
            wait = round(period * min(least / wafers[kind], 1) / 2)
            # A stand-in has no backlog, so a hot lot would take it for the quickest way past a long queue.
            if _is_due_before(steps[first:], opens + wait) or (lot.is_hot and wafers[kind] >= least):
                continue
            if kind not in stand_ins:
                up_at = min(_up_from(case.tool_named[tool], opens) for tool in usable)
                stand_ins[kind] = Tool(f"{LATER} {len(stand_ins)}", LATER, int(least), up_at, max_wafers=least - 1)
            minutes = max(usable.values()) + wait + round(sum(waited[kind]) / len(waited[kind]))
            steps[index] = replace(step, extra_tool=(stand_ins[kind].name, minutes))
        lots.append(replace(lot, steps=tuple(steps)) if any(step.extra_tool for step in steps) else lot)
    return replace(case, lots=tuple(lots), tools=(*case.tools, *stand_ins.values()))


def _up_from(tool: Tool, time: float) -> float:
    """Returns the first moment from `time` on at which the tool is available, and not down."""
    time = max(time, tool.available_at)
    while (end := tool.downtime_stops.end_of_first_between(time, time + TOLERANCE)) is not None:
        time = end
    return time


def _is_due_before(steps: list[Step], time: float) -> bool:
    return any(step.start_by is not None and step.start_by < time for step in steps)


def without_later_steps(case: Case, schedule: Schedule) -> Schedule:
    """Drops what is on a stand-in, all that follows it, and the steps before it that a QTL ties to those."""
    later: dict[str, int] = {}
    for placed in (placed for placed in schedule.placements if placed.tool.startswith(LATER)):
        first = _first_left(case, case.lot_named[placed.lot], placed.step)
        later[placed.lot] = min(first, later.get(placed.lot, first))
    kept = tuple(placed for placed in schedule.placements if placed.step < later.get(placed.lot, placed.step + 1))
    return replace(schedule, placements=kept) if later else schedule


def _first_left(case: Case, lot: Lot, number: int) -> int:
    index = next(index for index, step in enumerate(lot.steps) if step.number == number)
    return lot.steps[case.may_wait(lot)[index]].number
