"""A lower bound on the objective, by Lagrangian relaxation. docs/method.md derives it.

A lot's *delay* is how much later it ends than its own route needs. Each step carries a share of its lot's weight,
and offers a prize for being run: its share of (price - delay). Each tool then schedules batches on its own, within its
capacity, to collect the most. Whatever the prices, their sum less the collected prizes is at most the true delay cost.
"""

from dataclasses import dataclass

import numpy as np

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.jit import entry_kernel, kernel
from scheduler.engine.problem import (
    ANY_WAFERS,
    INDEX,
    NEVER,
    NONE,
    TICKS,
    TICKS_PER_MINUTE,
    Problem,
    intervals,
    time_grain,
)
from scheduler.engine.timing.layout import Layout
from scheduler.engine.timing.tool_rules import clear_of_downtime

MOST_SLOTS = 3000
SLOTS_PER_BATCH = 60
MOST_ROUNDS = 400
WORK = 100_000_000  # about a third of a second


@dataclass(frozen=True, eq=False)
class Relaxation(Bundle):
    """Time is cut into slots per tool. Starts and durations are rounded down to slots, which only relaxes."""

    problem: Problem
    multipliers: Records  # per step
    options: Array  # steps by tool, recipe and kind
    tools: Records
    prizes: Array  # [recipe on the tool, slot]: the best batch that starts there
    prize_runs: Array  # the option at which that batch's kind begins
    rows: Records
    tops: Array  # [slot, place]: the largest prizes of one kind
    slots: Records
    work: Records
    smallest: Array  # per kind: the fewest wafers in a lot


def least_cycle_time(problem: Problem) -> float:
    """Return the total cycle time if no lot ever waited, in weighted minutes."""
    last = problem.steps[problem.lots.last]
    return float(last.weight @ (last.release + last.shortest - problem.lots.arrival)) / TICKS_PER_MINUTE


def lower_bound(problem: Problem, plan: Layout, tardiness: bool) -> float:
    """Return a value that no plan's objective can be below, in weighted minutes.

    `plan` only guides the search for prices: the bound holds whatever its quality.
    """
    steps, lots = problem.steps, problem.lots
    last = steps[lots.last]
    earliest_end = last.release + last.shortest
    ends = plan.starts + problem.durations[steps.operation, plan.tools]
    weights = np.where(last.due < NEVER, last.weight, 0) if tardiness else last.weight
    unavoidable = weights @ np.maximum(earliest_end - (last.due if tardiness else lots.arrival), 0)

    horizon = int(ends.max())
    relaxation = _new_relaxation(problem, horizon)
    # A step can be this late at no cost: until a later step's own release, or until the lot is due.
    slack = (last.release - last.lead)[steps.lot] - (steps.release - steps.lead)
    until_due = np.clip(last.due - earliest_end, 0, horizon)[steps.lot] * tardiness
    relaxation.multipliers.free_delay = slack + until_due
    # A step shorter than a slot would take no time on the grid, and could collect its prize without end.
    spacing = intervals(problem)
    fills_a_slot = ((spacing == 0) | (spacing >= relaxation.tools.slot)).all(axis=1)
    shares = np.where(fills_a_slot, _work_ahead(problem, plan) ** 8, 0)
    plan_delays = np.maximum((ends[lots.last] - earliest_end)[steps.lot] - until_due, 0)
    delay_cost = _search_prices(relaxation, weights[steps.lot], shares, plan_delays, horizon)
    return float(unavoidable + delay_cost + _least_prices(problem)) / TICKS_PER_MINUTE


def _least_prices(problem: Problem) -> float:
    """Return the least that any plan pays for short runs and tool time, in weighted ticks.

    Each kind needs some number of batches, and has a short run if these cannot all be full enough.
    """
    total, steps = 0.0, problem.steps
    for kind in range(problem.kind_count) if problem.prices.apply else ():
        own = steps[steps.kind == kind]
        usable = (problem.durations[own.operation] > 0).any(axis=0)
        rules, wafers = problem.rules[own.recipe[0]][usable], np.sort(own.wafers).cumsum()
        most_lots = min(problem.tools.capacity[usable].max(), np.searchsorted(wafers, rules.most.max(), side="right"))
        batches = max(-(-len(own) // most_lots), -(-wafers[-1] // rules.most.max()))
        fewest_lots = np.searchsorted(np.sort(own.wafers)[::-1].cumsum(), rules.least.min()) + 1
        short = batches * rules.least.min() > wafers[-1] or batches * fewest_lots > len(own)
        total += problem.prices.short_run * short + problem.prices.run * batches * own.shortest.min()
    return total


def _search_prices(relaxation: Relaxation, weights: Array, shares: Array, plan_delays: Array, horizon: int) -> float:
    """Return the best bound on the delay cost that subgradient ascent with momentum finds, in weighted ticks.

    The constants affect how strong the bound is, never whether it holds.
    """
    multipliers, steps, firsts = relaxation.multipliers, relaxation.problem.steps, relaxation.problem.lots.first
    highest = np.maximum(horizon - steps.release - multipliers.free_delay, 0)  # no prize outlasts the grid
    stride = 0.7 * steps.shortest + 0.1 * plan_delays
    multipliers.price = np.minimum(plan_delays / 4, highest)
    best, heading, uses, delays = 0.0, np.zeros(len(steps)), np.ones(len(steps)), plan_delays
    plan_cost = weights[firsts] @ plan_delays[firsts]  # no bound can be higher
    for done in range(MOST_ROUNDS):
        shares = shares / np.maximum(np.add.reduceat(shares, firsts), 1e-300)[steps.lot]
        multipliers.weight = weights * shares
        best = max(best, multipliers.weight @ multipliers.price - collect_prizes(relaxation))
        elapsed = max(done / MOST_ROUNDS, int(relaxation.work.done) / WORK)
        if elapsed >= 1 or best >= plan_cost:
            break
        pace = 0.01**elapsed
        # Raise the price of steps that no tool took, and lower it where several did.
        heading = 0.85 * heading + 0.15 * np.maximum(1 - multipliers.uses, -12)
        multipliers.price = np.clip(multipliers.price + pace * stride * heading, 0, highest)
        # Shift each lot's weight toward its steps that wait longest.
        uses, delays = 0.8 * uses + 0.2 * multipliers.uses, 0.8 * delays + 0.2 * multipliers.delay
        waits = (delays + 0.1 * multipliers.price) / (uses + 0.1)
        mean_wait = np.add.reduceat(shares * waits, firsts)[steps.lot]
        shares = shares * np.exp(1.5 * pace * np.clip((waits - mean_wait) / (mean_wait + stride), -1, 1))
    return best


def _work_ahead(problem: Problem, plan: Layout) -> Array:
    """Per step: the work that the plan gives its tool. The busiest tool on a route is the likeliest to delay it."""
    order, opens = plan.in_tool_order()
    leaders = order[opens]
    durations = problem.durations[problem.steps.operation[leaders], plan.tools[leaders]]
    return np.bincount(plan.tools[leaders], durations, len(problem.tools))[plan.tools]


def _new_relaxation(problem: Problem, horizon: int) -> Relaxation:
    steps, grain = problem.steps, time_grain(problem)
    durations = intervals(problem)
    step_of, tool_of = np.nonzero(durations)
    order = np.lexsort((steps.kind[step_of], steps.recipe[step_of], tool_of))
    tools = records(len(problem.tools), first=INDEX, end=INDEX, slot=TICKS)
    tools.end = np.bincount(tool_of, minlength=len(tools)).cumsum()
    tools.first = np.append(0, tools.end[:-1])
    wanted = np.where(durations > 0, durations, NEVER).min(axis=0).clip(max=horizon) / SLOTS_PER_BATCH
    tools.slot = np.maximum(wanted // grain, -(-horizon // (MOST_SLOTS * grain))) * grain
    recipes = max(len(np.unique(steps.recipe[column > 0])) for column in durations.T)
    slots, places = MOST_SLOTS + 2, min(problem.tools.capacity.max(), np.bincount(steps.kind).max())
    smallest = np.full(problem.kind_count, ANY_WAFERS)
    np.minimum.at(smallest, steps.kind, steps.wafers)
    return Relaxation(
        problem,
        multipliers=records(len(steps), weight=float, price=float, free_delay=float, uses=float, delay=float),
        options=step_of[order],
        tools=tools,
        prizes=np.zeros((recipes, slots)),
        prize_runs=np.zeros((recipes, slots), INDEX),
        rows=records(recipes, first=np.int64, end=np.int64, length=np.int64),
        tops=np.zeros((slots, places)),
        slots=records(slots, value=float, row=np.int64),
        work=records((), done=np.int64),
        smallest=smallest,
    )


@entry_kernel
def collect_prizes(relaxation: Relaxation) -> float:
    """The most that all tools can collect. Notes how often each step was taken, and with what total delay."""
    for multiplier in relaxation.multipliers:
        multiplier.uses = multiplier.delay = 0.0
    total = 0.0
    for tool in range(len(relaxation.tools)):
        total += _best_sequence(relaxation, tool, _price_batches(relaxation, tool))
    return total


@kernel
def _delay_cost(relaxation: Relaxation, step: int, tool: int, slot: int) -> float:
    source = relaxation.problem.steps[step]
    start = max(slot * relaxation.tools[tool].slot, source.release, relaxation.problem.tools[tool].available)
    delay = start - source.release + relaxation.problem.durations[source.operation, tool] - source.shortest
    return max(delay - relaxation.multipliers[step].free_delay, 0.0)


@kernel
def _first_slot(relaxation: Relaxation, step: int, tool: int) -> int:
    return (
        max(relaxation.problem.steps[step].release, relaxation.problem.tools[tool].available)
        // relaxation.tools[tool].slot
    )


@kernel
def _most_lots(relaxation: Relaxation, tool: int, run: int) -> int:
    problem, source = relaxation.problem, relaxation.problem.steps[relaxation.options[run]]
    return min(
        problem.tools[tool].capacity, problem.rules[source.recipe, tool].most // relaxation.smallest[source.kind]
    )


@kernel
def _prize(relaxation: Relaxation, step: int, tool: int, slot: int) -> float:
    return relaxation.multipliers[step].weight * (
        relaxation.multipliers[step].price - _delay_cost(relaxation, step, tool, slot)
    )


@kernel
def _price_batches(relaxation: Relaxation, tool: int) -> int:
    """Fill a row of `prizes` for each recipe of the tool, and return how many there are."""
    steps, options, grid = relaxation.problem.steps, relaxation.options, relaxation.tools[tool]
    rows, recipe, run = 0, NONE, grid.first
    while run < grid.end:
        source = steps[options[run]]
        duration = relaxation.problem.durations[source.operation, tool]
        if source.recipe != recipe:
            recipe, row = source.recipe, relaxation.rows[rows]
            interval = min(duration, relaxation.problem.rules[recipe, tool].interval)
            row.first, row.end, row.length = MOST_SLOTS + 1, 0, interval // grid.slot
            rows += 1
        following, first, end = _rank_prizes(relaxation, tool, run)
        row = relaxation.rows[rows - 1]
        row.first, row.end = min(row.first, first), max(row.end, end)
        for slot in range(first, end):
            prize = 0.0
            for place in range(relaxation.tops.shape[1]):
                prize += relaxation.tops[slot, place]
                relaxation.tops[slot, place] = 0.0
            start = clear_of_downtime(relaxation.problem, tool, slot * grid.slot, 0, duration)
            if prize > relaxation.prizes[rows - 1, slot] and start < (slot + 1) * grid.slot:
                relaxation.prizes[rows - 1, slot], relaxation.prize_runs[rows - 1, slot] = prize, run
        relaxation.work.done += 2 * max(end - first, 0)
        run = following
    return rows


@kernel
def _rank_prizes(relaxation: Relaxation, tool: int, run: int) -> tuple[int, int, int]:
    """Put the best prizes of one kind in `tops`. Returns where the next kind begins, and the slots that were used."""
    steps, options, tops = relaxation.problem.steps, relaxation.options, relaxation.tops
    last_place = min(_most_lots(relaxation, tool, run), tops.shape[1]) - 1
    option, first, end = run, MOST_SLOTS + 1, 0
    while option < relaxation.tools[tool].end and steps[options[option]].kind == steps[options[run]].kind:
        slot = opens = _first_slot(relaxation, options[option], tool)
        while slot <= MOST_SLOTS:
            prize, place = _prize(relaxation, options[option], tool, slot), last_place
            if prize <= 0:
                break
            if prize > tops[slot, place]:
                while place and prize > tops[slot, place - 1]:
                    tops[slot, place] = tops[slot, place - 1]
                    place -= 1
                tops[slot, place] = prize
            slot += 1
        if slot > opens:
            first, end = min(first, opens), max(end, slot)
        relaxation.work.done += 2 + slot - opens
        option += 1
    return option, first, end


@kernel
def _best_sequence(relaxation: Relaxation, tool: int, rows: int) -> float:
    """Choose the tool's batches by dynamic programming from the last slot back, and empty `prizes` again."""
    slots, first, end = relaxation.slots, MOST_SLOTS + 1, 0
    for index in range(rows):
        first, end = min(first, relaxation.rows[index].first), max(end, relaxation.rows[index].end)
    if first >= end:
        return 0.0
    slots[end].value = 0.0
    for slot in range(end - 1, first - 1, -1):
        value, chosen = slots[slot + 1].value, NONE
        for index in range(rows):
            row = relaxation.rows[index]
            if row.first <= slot < row.end:
                with_batch = relaxation.prizes[index, slot] + slots[min(slot + max(row.length, 1), end)].value
                relaxation.prizes[index, slot] = 0.0
                if with_batch > value:
                    value, chosen = with_batch, index
        slots[slot].value, slots[slot].row = value, chosen
    relaxation.work.done += (end - first) * (1 + rows // 2)
    slot = first
    while slot < end:
        if slots[slot].row == NONE:
            slot += 1
        else:
            _note_uses(relaxation, tool, relaxation.prize_runs[slots[slot].row, slot], slot)
            slot += max(relaxation.rows[slots[slot].row].length, 1)
    return slots[first].value


@kernel
def _note_uses(relaxation: Relaxation, tool: int, run: int, slot: int) -> None:
    """Find the batch's members again: the steps of its kind with the largest prizes."""
    steps, options = relaxation.problem.steps, relaxation.options
    ceiling = (np.inf, 0)
    for _ in range(_most_lots(relaxation, tool, run)):
        best, option = (0.0, len(steps)), run
        while option < relaxation.tools[tool].end and steps[options[option]].kind == steps[options[run]].kind:
            step = options[option]
            if (
                slot >= _first_slot(relaxation, step, tool)
                and best < (_prize(relaxation, step, tool, slot), step) < ceiling
            ):
                best = (_prize(relaxation, step, tool, slot), step)
            option += 1
        relaxation.work.done += option - run
        if best[0] == 0:
            return
        relaxation.multipliers[best[1]].uses += 1
        relaxation.multipliers[best[1]].delay += _delay_cost(relaxation, best[1], tool, slot)
        ceiling = best
