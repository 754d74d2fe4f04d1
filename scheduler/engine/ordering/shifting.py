"""The annealing loop over orders. Its one move makes two stretches of the order trade places."""

import numpy as np

from scheduler.engine.compiled.bundle import Array, Records
from scheduler.engine.compiled.jit import entry_kernel, kernel, small_kernel
from scheduler.engine.compiled.rng import chance, draw, uniform
from scheduler.engine.ordering.lineup import Lineup, cost_of_ending, place_convoy, place_from, restore_tools
from scheduler.engine.problem import NEVER

Cuts = tuple[int, int, int, int]  # the places at which the two stretches begin and end
OUT_OF_STEP = NEVER
SWAP_CHANCE = 0.3  # that the stretches are not neighbours
FITTING_CHANCE, FOLLOWERS_TRIED = 0.8, 12
LITTLE_TIME, WASTEFUL_CHANCE = 0.15, 0.2  # a move that loses more tool time is only tried with this chance


@entry_kernel
def anneal_order(lineup: Lineup, moves: int, hot: float, cold: float, seed: int, halt: Array) -> float:
    """Try moves on `lineup.order` while cooling, and return its cost. The best order passed is in `best_order`."""
    rng, count = lineup.rng, len(lineup.order)
    rng.state, lineup.state.best_cost = seed, np.inf
    cost = place_from(lineup, 0)
    _note_if_best(lineup, cost)
    temperature, cooling = hot, (cold / hot) ** (1 / max(moves, 1))
    for _ in range(moves):
        if halt[0]:
            break
        temperature *= cooling
        cuts = _fitting_cuts(lineup) if chance(rng, FITTING_CHANCE) else _any_cuts(rng, count)
        if not cuts[3] or (_time_lost(lineup, cuts) > LITTLE_TIME and not chance(rng, WASTEFUL_CHANCE)):
            continue
        limit = cost - temperature * np.log(1 - uniform(rng))
        if _estimate(lineup, cuts, limit) < limit:
            cost = _trade(lineup, cuts, limit)
            _note_if_best(lineup, cost)
    return cost


@small_kernel
def _any_cuts(rng: Records, count: int) -> Cuts:
    """Draw two short stretches some way apart, or a short one and its neighbour of any length."""
    head, tail = _length(rng, count // 3), _length(rng, count // 3)
    if chance(rng, SWAP_CHANCE):
        between = min(_length(rng, count), count - head - tail)
        first = draw(rng, count - head - between - tail + 1)
        return first, first + head, first + head + between, first + head + between + tail
    other = min(_length(rng, count), count - head)
    first = draw(rng, count - head - other + 1)
    middle = first + (head if chance(rng, 0.5) else other)
    return first, middle, middle, first + head + other


@small_kernel
def _fitting_cuts(lineup: Lineup) -> Cuts:
    """Draw two neighbouring stretches, cut so that two of the three new pairs fit well. All 0 if the draw fails."""
    one = 1 + draw(lineup.rng, len(lineup.order))
    two = _place_of_follower(lineup, one)
    three = _place_of_follower(lineup, two) if two else 1 + draw(lineup.rng, len(lineup.order))
    if (one < two) + (two < three) + (three < one) != 2 or two == three or three == one:
        return 0, 0, 0, 0
    first, last = min(one, two, three), max(one, two, three)
    middle = one + two + three - first - last
    return first, middle, middle, last


@small_kernel
def _place_of_follower(lineup: Lineup, cut: int) -> int:
    """Draw a convoy that would fit well behind the one before this cut, and return its place."""
    rank = int(min(FOLLOWERS_TRIED, len(lineup.order) - 1) * uniform(lineup.rng) ** 2)
    return lineup.place_of[lineup.followers[lineup.order[cut - 1], rank]]


@small_kernel
def _time_lost(lineup: Lineup, cuts: Cuts) -> float:
    """Return what a trade adds to `lost`: the sum over the new pairs of neighbours, less that over the old ones."""
    first, second, third, end = cuts
    lost = _pair(lineup, first - 1, third) + _pair(lineup, second - 1, end)
    if second == third:
        lost += _pair(lineup, end - 1, first)
    else:
        lost += _pair(lineup, end - 1, second) + _pair(lineup, third - 1, first) - _pair(lineup, third - 1, third)
    return lost - _pair(lineup, first - 1, first) - _pair(lineup, second - 1, second) - _pair(lineup, end - 1, end)


@small_kernel
def _pair(lineup: Lineup, one: int, other: int) -> float:
    return lineup.lost[lineup.order[one], lineup.order[other]] if one >= 0 and other < len(lineup.order) else 0.0


@small_kernel
def _length(rng: Records, longest: int) -> int:
    """Draw a length of 1 or more, with short ones far likelier."""
    share = uniform(rng)
    return 1 + int(longest * share * share * share)


@kernel
def _estimate(lineup: Lineup, cuts: Cuts, limit: float) -> float:
    """Estimate the cost after a trade, giving up at `limit`.

    Once all tools are as they were but for a common shift, the convoys that follow are shifted and not placed anew.
    """
    parts, places, order, tardiness_cost = lineup.parts, lineup.places, lineup.order, lineup.state.tardiness_cost
    cost = places[cuts[0]].cost
    restore_tools(lineup, cuts[0], 0)
    for first, end in ((cuts[2], cuts[3]), (cuts[1], cuts[2]), (cuts[0], cuts[1]), (cuts[3], len(order))):
        place = first
        while place < end and cost < limit:
            cost += place_convoy(lineup, parts.convoys[order[place]])
            place += 1
            shift = _common_shift(lineup, place)
            if shift == 0:
                cost, place = cost + places[end].cost - places[place].cost, end
            while shift != OUT_OF_STEP and place < end and not places[place].is_held:
                convoy = parts.convoys[order[place]]
                for finish in range(convoy.first_finish, convoy.end_finish):
                    cost += cost_of_ending(parts.finishes[finish], lineup.ends[finish] + shift, tardiness_cost)
                place += 1
            if shift != OUT_OF_STEP:
                restore_tools(lineup, place, shift)
    return cost


@small_kernel
def _common_shift(lineup: Lineup, place: int) -> int:
    shift = lineup.tools[0].empty - lineup.tools_at[place, 0].empty
    for tool in range(len(lineup.tools)):
        now, then = lineup.tools[tool], lineup.tools_at[place, tool]
        if now.empty - then.empty != shift or now.opens - then.opens != shift or now.recipe != then.recipe:
            return OUT_OF_STEP
    return shift


@kernel
def _trade(lineup: Lineup, cuts: Cuts, limit: float) -> float:
    """Make the two stretches trade places, and return the order's cost.

    The trade is undone unless it costs less than `limit`: the estimate misses a shift into an arrival or downtime.
    """
    order, before, target = lineup.order, lineup.spare_order, cuts[0]
    for place in range(cuts[0], cuts[3]):
        before[place] = order[place]
    for stretch in range(3, 0, -1):
        for place in range(cuts[stretch - 1], cuts[stretch]):
            order[target] = before[place]
            target += 1
    cost = place_from(lineup, cuts[0])
    if cost < limit:
        return cost
    for place in range(cuts[0], cuts[3]):
        order[place] = before[place]
    return place_from(lineup, cuts[0])


@small_kernel
def _note_if_best(lineup: Lineup, cost: float) -> None:
    if cost <= lineup.state.best_cost:
        lineup.state.best_cost = cost
        for place in range(len(lineup.order)):
            lineup.best_order[place] = lineup.order[place]
