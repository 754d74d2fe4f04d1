"""A case as arrays for the kernels. Steps are numbered lot by lot, and time is counted in integer ticks."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.jit import small_kernel
from scheduler.model.case import HOME_MINUTES, Case, Downtime, Tool
from scheduler.model.lot import Home, Lot
from scheduler.model.maintenance import earliest_starts, latest_starts
from scheduler.model.settings import Settings
from scheduler.model.tool_state import LAST_START

TICKS_PER_MINUTE = 60_000  # exact for seconds and for four decimals of a minute
NEVER = 1 << 42
NONE = -1

Key = TypeVar("Key", bound=Hashable)
INDEX, TICKS = np.int32, np.int64
ANY_WAFERS = 1 << 30
HIGHEST_LOAD = 0.85  # a backlog within the horizon would otherwise count as a tool that never recovers
WEAR_UNITS, ANY_WEAR = 10**6, 1 << 61
UNPRICED = Settings(short_run_cost=0)


def ticks(minutes: float) -> int:
    return round(minutes * TICKS_PER_MINUTE)


@dataclass(frozen=True, eq=False)
class Problem(Bundle):
    """Steps of one *operation* have the same recipe and tools. Steps of one *kind*, a (family, recipe), can batch."""

    steps: Records
    lots: Records
    limits: Records  # the QTLs
    tools: Records
    downtime: Records
    no_starts: Records  # periods in which no batch starts, tool by tool
    maintenance: Records  # movable jobs, tool by tool; each board has its own starts for them
    durations: Array  # [operation, tool], 0 where the tool cannot run it
    qualified: Array  # [operation, n]: the first `tool_count` entries are tools
    setups: Array  # [recipe before, recipe after]; further rows are for tools whose first setup follows no recipe
    rules: Records  # [recipe, tool]
    tolls: Records  # [recipe, tool]: the wear that a batch adds, and its level
    prices: Records
    kind_count: int
    has_conditions: int  # nonzero if any tool wears or gets contaminated
    horizon: int  # NEVER if there is none
    # These are fields, since the kernel cache would miss a change to a constant from outside the engine.
    home_leeway: int = ticks(HOME_MINUTES)
    last_start: int = ticks(LAST_START)


def build_problem(case: Case, settings: Settings = UNPRICED) -> Problem:
    """Turn a case into arrays. It must have no running lots, and every step must have a usable tool."""
    objective, all_steps = settings.objective, [(lot, step) for lot in case.lots for step in lot.steps]
    recipes = _numbered(
        [step.recipe for _, step in all_steps] + [tool.last_recipe for tool in case.tools if tool.last_recipe]
    )
    needs = [(step.tool_choice, lot.wafers) for lot, step in all_steps]
    options = {
        need: (step.recipe, tuple(case.usable(lot, step).items()))
        for need, (lot, step) in dict(zip(needs, all_steps, strict=True)).items()
    }
    operations = _numbered(options.values())
    kind_keys = [(lot.family_at(step), step.recipe) for lot, step in all_steps]
    kinds = _numbered(kind_keys)
    tool_index = _numbered(tool.name for tool in case.tools)

    durations = np.zeros((len(operations), len(case.tools)), TICKS)
    for (_, usable), operation in operations.items():
        for tool, minutes in usable:
            durations[operation, tool_index[tool]] = max(ticks(minutes), 1)

    steps = _empty_steps(len(all_steps))
    steps.recipe = [recipes[step.recipe] for _, step in all_steps]
    operation_of = {need: operations[option] for need, option in options.items()}
    steps.operation = [operation_of[need] for need in needs]
    steps.kind = [kinds[key] for key in kind_keys]
    steps.wafers = [lot.wafers for lot, _ in all_steps]
    steps.tool_count = (durations > 0).sum(axis=1)[steps.operation]
    steps.shortest = np.where(durations > 0, durations, NEVER).min(axis=1)[steps.operation]
    steps.transfer = [ticks(step.transfer) for _, step in all_steps]
    steps.start_by = [NEVER if step.start_by is None else ticks(step.start_by) for _, step in all_steps]
    lots = _lots(case.lots)
    steps.release = [ticks(max(step.not_before, lot.arrival, 0)) for lot, step in all_steps]
    _link_routes(steps, lots)
    limits = _link_qtls(case, steps, lots)
    steps.weight[lots.last] = [lot.weight_in(objective) for lot in case.lots]
    if objective == "tardiness":
        steps.due[lots.last] = [NEVER if lot.due is None else ticks(lot.due) for lot in case.lots]

    _set_homes(steps, lots, [step.home for _, step in all_steps], tool_index)

    tools = _tools(case.tools, recipes)
    downtime, tools.first_down, tools.end_down = _periods([tool.downtime for tool in case.tools])
    no_starts, tools.first_no_start, tools.end_no_start = _periods([tool.no_starts for tool in case.tools])
    maintenance, setups = _maintenance(case.tools, tools), _setups(case, recipes, tools)
    tools.has_only_downtime = [not (tool.maintenance or tool.no_starts) for tool in case.tools]
    if case.horizon is not None and len(maintenance):
        _price_jobs(case, steps, lots, durations, tools, maintenance)
    rules = _rules(case, recipes, tool_index)
    prices = records((), short_run=float, run=float, apply=bool, first=bool)
    prices.short_run = settings.short_run_cost * TICKS_PER_MINUTE if rules.least.any() else 0.0
    prices.run = settings.run_cost
    prices.apply = bool(prices.short_run or prices.run)
    prices.first = objective == "tardiness"  # they then count with the tardiness, before any cycle time
    qualified = np.argsort(durations == 0, axis=1, kind="stable").astype(INDEX)
    times = tools, downtime, no_starts, maintenance, durations, qualified, setups
    tolls = _tolls(case, recipes, tools)
    horizon = NEVER if case.horizon is None else ticks(case.horizon)
    return Problem(steps, lots, limits, *times, rules, tolls, prices, len(kinds), len(case.with_condition), horizon)


def _numbered(keys: Iterable[Key]) -> dict[Key, int]:
    return {key: index for index, key in enumerate(dict.fromkeys(keys))}


def _empty_steps(count: int) -> Records:
    steps = records(
        count,
        previous=INDEX,
        next=INDEX,
        first_qtl_in=INDEX,  # a limit that runs to this step; its `next_in` gives the others
        first_qtl_out=INDEX,  # likewise for those that run from it
        release=TICKS,  # the earliest start that the lot's own route allows
        transfer=TICKS,
        qtl=TICKS,  # the wait allowed until `qtl_to`, the first step that a QTL from this one runs to
        start_by=TICKS,
        due=TICKS,  # `due` and `weight` are set on a lot's last step
        weight=np.float64,
        shortest=TICKS,
        lead=TICKS,  # the least time from the start of the lot's first step to this one's
        home_start=TICKS,
        move_cost=np.float64,  # for leaving its home; 0 if it has none
        home_tool=INDEX,
        qtl_to=INDEX,
        lot=INDEX,
        recipe=INDEX,
        operation=INDEX,
        kind=INDEX,
        tool_count=INDEX,
        wafers=INDEX,
    )
    steps.first_qtl_in = steps.first_qtl_out = steps.qtl_to = NONE
    steps.qtl = steps.due = NEVER
    return steps


def _lots(source: tuple[Lot, ...]) -> Records:
    lots = records(len(source), first=INDEX, last=INDEX, arrival=TICKS, priority=np.float64)
    lengths = np.array([len(lot.steps) for lot in source])
    lots.last = lengths.cumsum() - 1
    lots.first = lots.last + 1 - lengths
    lots.arrival = [ticks(lot.arrival) for lot in source]
    lots.priority = [lot.priority for lot in source]
    return lots


def _link_routes(steps: Records, lots: Records) -> None:
    steps.lot = np.repeat(np.arange(len(lots)), lots.last + 1 - lots.first)
    steps.previous = np.arange(len(steps)) - 1
    steps.next = np.arange(len(steps)) + 1
    steps.previous[lots.first] = steps.next[lots.last] = NONE
    spans = steps.shortest + steps.transfer
    elapsed = spans.cumsum() - spans
    steps.lead = elapsed - elapsed[lots.first][steps.lot]
    for _ in range((lots.last - lots.first).max()):
        steps.release = np.maximum(
            steps.release, np.where(steps.previous == NONE, 0, np.roll(steps.release + spans, 1))
        )


def _link_qtls(case: Case, steps: Records, lots: Records) -> Records:
    spans = [
        (first + origin, first + target, ticks(limit))
        for lot, first in zip(case.lots, lots.first.tolist(), strict=True)
        for origin, target, limit in lot.qtl_spans()
    ]
    limits = records(len(spans), origin=INDEX, target=INDEX, wait=TICKS, next_in=INDEX, next_out=INDEX)
    rows, qtl, qtl_to = limits.view(np.ndarray), steps.qtl, steps.qtl_to
    first_in, first_out = steps.first_qtl_in, steps.first_qtl_out
    for index, (origin, target, wait) in enumerate(spans):
        rows[index] = origin, target, wait, first_in[target], first_out[origin]
        first_in[target] = first_out[origin] = index
        if qtl_to[origin] == NONE or target < qtl_to[origin]:
            qtl[origin], qtl_to[origin] = wait, target
    return limits


def _set_homes(steps: Records, lots: Records, homes: list[Home | None], tools: dict[str, int]) -> None:
    if any(homes):
        steps.home_tool = [tools.get(home.tool, NONE) if home else NONE for home in homes]
        steps.home_start = [ticks(home.start) if home else 0 for home in homes]
        mean_work = steps.weight[lots.last][steps.lot] @ steps.shortest / len(lots)
        steps.move_cost = [home.move_cost * mean_work if home and home.tool in tools else 0 for home in homes]


def _tools(source: tuple[Tool, ...], recipes: dict[str, int]) -> Records:
    ranges = dict.fromkeys(["first_down", "end_down", "first_job", "end_job", "first_no_start", "end_no_start"], INDEX)
    tools = records(
        len(source),
        available=TICKS,
        empty=TICKS,
        wear=np.int64,
        wear_limit=np.int64,
        level=np.float64,
        capacity=INDEX,
        recipe=INDEX,
        service=INDEX,  # the column of `setups` that has its service, or NONE
        **ranges,
        has_only_downtime=np.bool_,
        has_condition=np.bool_,
    )
    tools.available = [ticks(tool.available_at if tool.first_setups else max(tool.available_at, 0)) for tool in source]
    tools.empty = np.maximum(tools.available, [ticks(tool.empty_at) for tool in source])
    tools.capacity = [tool.capacity for tool in source]
    tools.recipe = [recipes[tool.last_recipe] if tool.last_recipe else len(recipes) for tool in source]
    return tools


def _periods(by_tool: list[tuple[Downtime, ...]]) -> tuple[Records, Array, Array]:
    """Return all periods by tool and start, and for each tool the first and the end index of its own."""
    counts = np.array([len(own) for own in by_tool])
    windows = [window for own in by_tool for window in sorted(own, key=lambda window: window.start)]
    periods = records(len(windows), start=TICKS, end=TICKS)
    periods.start = [ticks(window.start) for window in windows]
    periods.end = [ticks(window.end) for window in windows]
    return periods, counts.cumsum() - counts, counts.cumsum()


def _tolls(case: Case, recipes: dict[str, int], tools: Records) -> Records:
    """Return the wear and level of each recipe on each tool, and set the tools' own wear and level.

    Wear is counted in millionths, so that its sums are exact.
    """
    tolls = records((len(recipes), len(tools)), wear=np.int64, level=np.float64)
    for index, tool in enumerate(case.tools):
        if tool.name in case.with_condition:
            own, rules = tools[index], [case.rule(recipe, tool.name) for recipe in recipes]
            own.has_condition, own.wear, own.level = True, round(WEAR_UNITS * tool.wear), tool.level
            own.wear_limit = round(min(WEAR_UNITS * tool.wear_limit, ANY_WEAR))
            tolls.wear[:, index] = [round(WEAR_UNITS * rule.wear) for rule in rules]
            tolls.level[:, index] = [rule.level for rule in rules]
    return tolls


def _price_jobs(case: Case, steps: Records, lots: Records, durations: Array, tools: Records, jobs: Records) -> None:
    """Set what each maintenance job costs the lots beyond the horizon, assuming that lots keep coming as before it.

    The tool needs its `recovery` to work off the queue that the job leaves. A lot that comes meanwhile waits half the
    job's length on average, unless another tool is free to take it.
    """
    period, options = max(ticks((case.horizon or 0.0) - case.now), 1), durations[steps.operation][:, jobs.tool]
    shares = (options > 0) / steps.tool_count[:, None]
    weight_per_tick = steps.weight[lots.last][steps.lot] @ shares / period
    load = np.minimum((shares * options).sum(axis=0) / tools.capacity[jobs.tool] / period, HIGHEST_LOAD)
    jobs.recovery = jobs.duration / (1 - load)
    jobs.price = weight_per_tick * jobs.recovery * load * jobs.duration / 2


def _maintenance(source: tuple[Tool, ...], tools: Records) -> Records:
    """Return the movable jobs, and set each tool's range of them.

    `early` and `late` are a job's start when its tool's jobs are all as early, or as late, as they fit.
    """
    counts, jobs = np.array([len(tool.maintenance) for tool in source]), [j for t in source for j in t.maintenance]
    tools.end_job = counts.cumsum()
    tools.first_job = tools.end_job - counts
    times = dict.fromkeys(["earliest", "latest", "duration", "early", "late"], TICKS)
    found = records(len(jobs), **times, price=np.float64, recovery=np.float64, tool=INDEX)
    found.tool = np.repeat(np.arange(len(source)), counts)
    found.earliest, found.duration = [ticks(job.start) for job in jobs], [ticks(job.duration) for job in jobs]
    found.latest = np.maximum([ticks(job.end) for job in jobs] - found.duration, found.earliest)
    early = [earliest_starts(tool.maintenance) or [] for tool in source]
    late = [latest_starts(tool.maintenance) or starts for tool, starts in zip(source, early, strict=True)]
    found.early, found.late = ([ticks(start) for starts in way for start in starts] for way in (early, late))
    return found


def _setups(case: Case, recipes: dict[str, int], tools: Records) -> Array:
    """Return the table of setup times in ticks, and set each tool's row and service column in it.

    A service counts as a setup: it has a column of its own, with its length in every row.
    """
    count, unusual = len(recipes), [index for index, tool in enumerate(case.tools) if tool.first_setups]
    services, first_service = _numbered(tool.service for tool in case.tools if tool.service), count + 1 + len(unusual)
    setups = np.zeros((first_service + len(services),) * 2, TICKS)
    setups[:count, :count] = [[ticks(case.setup(before, after)) for after in recipes] for before in recipes]
    setups[:, first_service:] = [max(ticks(minutes), 1) for minutes in services]
    tools.service = [first_service + services[tool.service] if tool.service else NONE for tool in case.tools]
    for row, index in enumerate(unusual, count + 1):
        setups[row], tools.recipe[index] = setups[tools.recipe[index]], row
        setups[row, first_service:] += max(ticks(case.now) - tools.empty[index], 0)  # a setup under way is lost
        for recipe, minutes in case.tools[index].first_setups:
            if recipe in recipes:
                setups[row, recipes[recipe]] = ticks(minutes)
    return setups


def _rules(case: Case, recipes: dict[str, int], tools: dict[str, int]) -> Records:
    """Return a batch's fewest and most wafers and its interval, by recipe and tool.

    The interval is NEVER where batches do not overlap.
    """
    rules = records((len(recipes), len(tools)), interval=TICKS, least=INDEX, most=INDEX)
    rules.interval, rules.most = NEVER, [min(tool.max_wafers, ANY_WAFERS) for tool in case.tools]
    for (recipe, tool), rule in case.rules.items():
        if recipe in recipes:
            interval = NEVER if rule.interval is None else max(ticks(rule.interval), 1)
            rules[recipes[recipe], tools[tool]] = (
                interval,
                rule.min_wafers,
                min(case.max_wafers(recipe, tool), ANY_WAFERS),
            )
    return rules


def intervals(problem: Problem) -> Array:
    """Return the least ticks from a batch's start to the next, by [step, tool]. 0 means the tool cannot run it."""
    return np.minimum(problem.durations[problem.steps.operation], problem.rules.interval[problem.steps.recipe])


@small_kernel
def price_of(problem: Problem, recipe: int, tool: int, wafers: int, duration: int) -> float:
    """What a batch adds to the objective, in weighted ticks."""
    is_short = wafers < problem.rules[recipe, tool].least  # no `if`, as numpy also calls this on whole arrays
    return problem.prices.short_run * is_short + problem.prices.run * duration


@small_kernel
def price_of_job(problem: Problem, job: int, start: int) -> float:
    """Return how much more this start delays lots beyond the horizon than the earliest would, in weighted ticks."""
    source = problem.maintenance[job]
    if not source.price:
        return 0.0
    # The share of its recovery that is beyond the horizon. The queue falls evenly, so the delay goes with the square.
    beyond = min(max(1 - (problem.horizon - start) / source.recovery, 0.0), 1.0)
    unavoidable = min(max(1 - (problem.horizon - source.earliest) / source.recovery, 0.0), 1.0)
    return source.price * (beyond * beyond - unavoidable * unavoidable)


@small_kernel
def cost_of_moving(problem: Problem, step: int, tool: int, start: int) -> float:
    """Return the step's `move_cost` if this tool and start take it from its home, or else 0.

    `start` is an earliest start. A step that opens a QTL may be early by that much, as it can yet be moved later.
    """
    source, leeway = problem.steps[step], problem.home_leeway
    earliest = source.home_start - leeway - (0 if source.qtl_to == NONE else source.qtl)
    return 0.0 if tool == source.home_tool and earliest <= start <= source.home_start + leeway else source.move_cost


def time_grain(problem: Problem) -> int:
    """The largest number of ticks that divides every time in the problem."""
    steps, downtime, jobs = problem.steps, problem.downtime, problem.maintenance
    times = [problem.durations.ravel(), problem.setups.ravel(), problem.tools.available, downtime.start, downtime.end]
    times += [problem.tools.empty, problem.rules.interval.ravel(), jobs.earliest, jobs.latest, jobs.duration]
    times += [problem.no_starts.start, problem.no_starts.end]
    values = np.concatenate([*times, steps.release, steps.transfer, problem.limits.wait, steps.start_by, steps.due])
    return int(np.gcd.reduce(values[values != NEVER]))


def fit_together(problem: Problem, members: Array, tool: int) -> bool:
    """Whether these steps can be one batch on the tool."""
    steps, first = problem.steps, members[0]
    has_slots = len(members) <= problem.tools.capacity[tool]
    has_room = steps.wafers[members].sum() <= problem.rules.most[steps.recipe[first], tool]
    return bool(has_slots and has_room and (steps.kind[members] == steps.kind[first]).all())
