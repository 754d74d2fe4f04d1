"""A case as arrays for the kernels. Steps are numbered lot by lot, and time is counted in integer ticks."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scheduler.engine.compiled.bundle import Array, Bundle, Records, records
from scheduler.engine.compiled.jit import small_kernel
from scheduler.model.case import HOME_MINUTES, Case, Tool
from scheduler.model.lot import Home, Lot
from scheduler.model.maintenance import earliest_starts, latest_starts
from scheduler.model.settings import Settings

TICKS_PER_MINUTE = 60_000  # exact for seconds and for four decimals of a minute
NEVER = 1 << 42
NONE = -1

Key = TypeVar("Key", bound=Hashable)
INDEX, TICKS = np.int32, np.int64
ANY_WAFERS = 1 << 30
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
    maintenance: Records  # movable jobs, tool by tool; each board has its own starts for them
    durations: Array  # [operation, tool], 0 where the tool cannot run it
    qualified: Array  # [operation, n]: the first `tool_count` entries are tools
    setups: Array  # [recipe before, recipe after]; further rows are for tools whose first setup follows no recipe
    rules: Records  # [recipe, tool]
    prices: Records
    kind_count: int
    home_leeway: int = ticks(HOME_MINUTES)  # a value, since the cache sees no constant from outside the engine


def build_problem(case: Case, settings: Settings = UNPRICED) -> Problem:
    """For a case without running lots, in which every step has a usable tool."""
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

    tools, downtime = _tools(case.tools, recipes)
    maintenance, setups = _maintenance(case.tools, tools), _setups(case, recipes, tools)
    rules, prices = _rules(case, recipes, tool_index), records((), short_run=float, run=float, apply=bool, first=bool)
    prices.short_run, prices.run = settings.short_run_cost * TICKS_PER_MINUTE * rules.least.any(), settings.run_cost
    prices.apply = bool(prices.short_run or prices.run)
    prices.first = objective == "tardiness"  # they then count with the tardiness, before any cycle time
    qualified = np.argsort(durations == 0, axis=1, kind="stable").astype(INDEX)
    return Problem(
        steps, lots, limits, tools, downtime, maintenance, durations, qualified, setups, rules, prices, len(kinds)
    )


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
        qtl=TICKS,  # with `qtl_to`, the limit from it that ends first: enough to guess where steps should go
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


def _tools(source: tuple[Tool, ...], recipes: dict[str, int]) -> tuple[Records, Records]:
    ranges = dict.fromkeys(["first_down", "end_down", "first_job", "end_job"], INDEX)
    tools = records(len(source), available=TICKS, empty=TICKS, capacity=INDEX, recipe=INDEX, **ranges)
    tools.available = [ticks(tool.available_at if tool.first_setups else max(tool.available_at, 0)) for tool in source]
    tools.empty = np.maximum(tools.available, [ticks(tool.empty_at) for tool in source])
    tools.capacity = [tool.capacity for tool in source]
    tools.recipe = [recipes[tool.last_recipe] if tool.last_recipe else len(recipes) for tool in source]
    counts = np.array([len(tool.downtime) for tool in source])
    tools.end_down = counts.cumsum()
    tools.first_down = tools.end_down - counts
    windows = [down for tool in source for down in sorted(tool.downtime, key=lambda down: down.start)]
    downtime = records(len(windows), start=TICKS, end=TICKS)
    downtime.start = [ticks(down.start) for down in windows]
    downtime.end = [ticks(down.end) for down in windows]
    return tools, downtime


def _maintenance(source: tuple[Tool, ...], tools: Records) -> Records:
    """`early` and `late` are two ways to place a tool's jobs without overlap."""
    counts, jobs = np.array([len(tool.maintenance) for tool in source]), [j for t in source for j in t.maintenance]
    tools.end_job = counts.cumsum()
    tools.first_job = tools.end_job - counts
    found = records(len(jobs), earliest=TICKS, latest=TICKS, duration=TICKS, early=TICKS, late=TICKS, tool=INDEX)
    found.tool = np.repeat(np.arange(len(source)), counts)
    found.earliest, found.duration = [ticks(job.start) for job in jobs], [ticks(job.duration) for job in jobs]
    found.latest = np.maximum([ticks(job.end) for job in jobs] - found.duration, found.earliest)
    early = [earliest_starts(tool.maintenance) or [] for tool in source]
    late = [latest_starts(tool.maintenance) or starts for tool, starts in zip(source, early, strict=True)]
    found.early, found.late = ([ticks(start) for starts in way for start in starts] for way in (early, late))
    return found


def _setups(case: Case, recipes: dict[str, int], tools: Records) -> Array:
    count, unusual = len(recipes), [index for index, tool in enumerate(case.tools) if tool.first_setups]
    setups = np.zeros((count + 1 + len(unusual),) * 2, TICKS)
    setups[:count, :count] = [[ticks(case.setup(before, after)) for after in recipes] for before in recipes]
    for row, index in enumerate(unusual, count + 1):
        setups[row], tools.recipe[index] = setups[tools.recipe[index]], row
        for recipe, minutes in case.tools[index].first_setups:
            if recipe in recipes:
                setups[row, recipes[recipe]] = ticks(minutes)
    return setups


def _rules(case: Case, recipes: dict[str, int], tools: dict[str, int]) -> Records:
    """The fewest and most wafers in a batch, and its interval, which is NEVER where batches do not overlap."""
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
    """[step, tool]: the least time from its batch's start to the next one's. 0 where the tool cannot run it."""
    return np.minimum(problem.durations[problem.steps.operation], problem.rules.interval[problem.steps.recipe])


@small_kernel
def price_of(problem: Problem, recipe: int, tool: int, wafers: int, duration: int) -> float:
    """What a batch adds to the objective, in weighted ticks."""
    return problem.prices.short_run * (wafers < problem.rules[recipe, tool].least) + problem.prices.run * duration


@small_kernel
def clear_of_downtime(problem: Problem, tool: int, start: int, setup: int, duration: int) -> int:
    """The first start from `start` on at which a batch and its setup miss the tool's downtime."""
    for index in range(problem.tools[tool].first_down, problem.tools[tool].end_down):
        window = problem.downtime[index]
        if start + duration <= window.start:
            break
        start = max(start, window.end + setup)
    return start


@small_kernel
def cost_of_moving(problem: Problem, step: int, tool: int, start: int) -> float:
    """`start` is an earliest start, so a step with a QTL may yet be moved later, to its old time."""
    source, leeway = problem.steps[step], problem.home_leeway
    earliest = source.home_start - leeway - (0 if source.qtl_to == NONE else source.qtl)
    return 0.0 if tool == source.home_tool and earliest <= start <= source.home_start + leeway else source.move_cost


def time_grain(problem: Problem) -> int:
    """The largest number of ticks that divides every time in the problem."""
    steps, downtime, jobs = problem.steps, problem.downtime, problem.maintenance
    times = [problem.durations.ravel(), problem.setups.ravel(), problem.tools.available, downtime.start, downtime.end]
    times += [problem.tools.empty, problem.rules.interval.ravel(), jobs.earliest, jobs.latest, jobs.duration]
    values = np.concatenate([*times, steps.release, steps.transfer, problem.limits.wait, steps.start_by, steps.due])
    return int(np.gcd.reduce(values[values != NEVER]))
