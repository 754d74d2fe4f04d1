"""Lots for a floor under sustained load. Each visit to the area is a journey of its own, so a warm-up is short.

A higher start rate adds bunches of lots to the same arrivals, and a lower one takes some away. Two scenarios therefore
differ little by chance.
"""

import math
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scheduler.model.copying import replace
from scheduler.planning.sustained.demand import Observed
from scheduler.planning.sustained.fab import Fab
from scheduler.planning.sustained.journeys import Journey, Visit, journey_of, usual_passages
from scheduler.planning.sustained.tally import DAY

BUNCH_MINUTES = 20  # lots that come for one step within this time of each other belong together
Arrival = tuple[float, Visit]  # when it is due


@dataclass(frozen=True)
class Tape:
    """A route's arrivals at a rate of `starts` lots a day.

    With a `span`, they are a history's arrivals from minute 0 to `span`. Without one, each visit comes at random at
    that rate.
    """

    starts: float
    arrivals: list[Arrival]
    span: float | None = None


def tapes_of(
    fab: Fab, starts: dict[str, float], observed: Observed, recorded: list[Journey], span: float
) -> dict[str, Tape]:
    """Maps each route to its tape: the recorded arrivals if there are any, and otherwise random ones."""
    names, seen = {route: name for name, route in fab.routes.items()}, dict[str, list[Arrival]]()
    for visit in (visit for journey in recorded for visit in journey.visits):
        if 0 <= (due := visit.set_out + visit.lead) < span:
            seen.setdefault(names[visit.route], []).append((due, visit))
    tapes = {}
    for name, rate in starts.items():
        route = fab.routes[name]
        if name in seen and name in observed.starts:
            tapes[name] = Tape(observed.starts[name], sorted(seen[name], key=lambda each: each[0]), span)
        elif route.ours and rate:
            passages = usual_passages(observed.lot_on(name), route, range(route.ours[-1] + 1), 1.0, 1.0)
            tapes[name] = Tape(rate, [(0.0, visit) for visit in journey_of(list(passages)).visits])
    return tapes


def journeys_from(
    tapes: dict[str, Tape], fab: Fab, starts: dict[str, float], until: float, seed: tuple[int, int]
) -> list[Journey]:
    """Returns the journeys that are due before `until`, at the `starts` a day of each route.

    `seed` ends with the run's number. The first run plays a history's days in their own order.
    """
    journeys: list[Journey] = []
    for name, tape in tapes.items():
        factor = starts.get(name, 0.0) / tape.starts
        for copy in range(math.ceil(factor - 1e-9)):
            for due, visit in _thinned(_played(tape, name, until, seed, copy), min(factor - copy, 1.0)):
                lot = replace(visit.lot, name=f"L{len(journeys) + 1}")
                begins = due - visit.lead
                ends = {place: end - visit.set_out + begins for place, end in visit.ends.items()}
                visits = [replace(visit, lot=lot, route=fab.routes[name])]
                journeys.append(Journey(lot.name, begins, visits, ends, comes_back=False))
    return journeys


def _played(tape: Tape, route: str, until: float, seed: tuple[int, int], copy: int) -> list[Arrival]:
    if tape.span is None:
        arrivals = []
        for _, visit in tape.arrivals:
            random = np.random.default_rng([*seed, copy, zlib.crc32(route.encode()), visit.places.start])
            gaps = random.exponential(DAY / tape.starts, int(1.5 * tape.starts * until / DAY) + 30)
            arrivals += [(time, visit) for time in np.cumsum(gaps).tolist() if time < until]
        return sorted(arrivals, key=lambda each: each[0])
    # All routes take the same days, so that lots which came together still do.
    random, arrivals = np.random.default_rng([*seed, copy]), []
    times = np.array([time for time, _ in tape.arrivals])
    block, is_in_order = min(DAY, tape.span), seed[-1] == 1 and copy == 0
    for number in range(math.ceil(until / block)):
        offset = number * block if is_in_order else random.uniform(0, tape.span)
        into_block = (times - offset) % tape.span
        chosen = sorted(np.flatnonzero(into_block < block).tolist(), key=into_block.__getitem__)
        arrivals += [(number * block + float(into_block[at]), tape.arrivals[at][1]) for at in chosen]
    return [arrival for arrival in arrivals if arrival[0] < until]


def _thinned(arrivals: list[Arrival], share: float) -> Iterator[Arrival]:
    """Yields about `share` of each step's arrivals. A bunch of lots is kept or dropped as a whole."""
    came, kept, last = Counter[int](), Counter[int](), dict[int, tuple[float, bool]]()
    for due, visit in arrivals:
        place = visit.places.start
        began, is_kept = last.get(place, (-math.inf, False))
        if due - began > BUNCH_MINUTES:
            is_kept = share >= 1 or kept[place] + 1 - share < share * came[place] + share / 2
            last[place] = due, is_kept
        came[place] += 1
        kept[place] += is_kept
        if is_kept:
            yield due, visit
