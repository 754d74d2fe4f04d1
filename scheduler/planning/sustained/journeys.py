"""A lot's way through the fab: visits to the area, and the time that it spends elsewhere before each."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from scheduler.model.lot import Lot
from scheduler.reading.building.routes import Route


class Passage(NamedTuple):
    """A lot at one step, by its `place` in the route: waiting from `ready`, and in a tool from `start` to `end`.

    `is_ours` is true if a policy decides when it runs. `tool` is empty if the times are usual ones, not recorded ones.
    """

    lot: Lot
    route: Route
    place: int
    ready: float
    start: float
    end: float
    is_ours: bool
    tool: str = ""


class Leg(NamedTuple):
    """A step elsewhere. Its times count from when the lot set out for its next visit."""

    place: int
    start: float
    end: float


@dataclass
class Visit:
    """A lot's stay in the area, for the consecutive steps at `places` in its route.

    The lot is due `lead` minutes after it sets out. `set_out` is when it did so in the record. `ends` maps the places
    of the steps that start a QTL, and had finished by then, to their end times.
    """

    lot: Lot
    route: Route
    legs: list[Leg]
    lead: float
    transfer: float
    places: range
    set_out: float
    ends: dict[int, float]


@dataclass
class Journey:
    """A lot's visits to the area. It sets out for the first at `begins`.

    If that visit has already begun, `running` has its tool and start.
    """

    name: str
    begins: float
    visits: list[Visit] = field(default_factory=list)
    ends: dict[int, float] = field(default_factory=dict)
    running: tuple[str, float] | None = None
    comes_back: bool = True  # if not, the planner is not told of its later visits


def journey_of(passages: list[Passage]) -> Journey:
    """Returns a lot's journey from minute 0 on.

    `passages` must be in order, without steps that no report could show.
    """
    journey = Journey(passages[0].lot.name, passages[0].ready)
    set_out, legs, ends = journey.begins, list[Leg](), dict[int, float]()
    ends_at_set_out: dict[int, float] = {}
    before: Passage | None = None
    for passage in passages:
        if before and before.route is not passage.route:
            legs, ends, ends_at_set_out = [], {}, {}
        if passage.place in passage.route.limits_from:
            ends[passage.place] = passage.end
        if not passage.is_ours:
            legs.append(Leg(passage.place, passage.start - set_out, passage.end - set_out))
            before = passage
            continue
        if passage.end <= 0:
            journey = Journey(journey.name, passage.end, ends=dict(ends))
        elif journey.visits and before and _follows_at_once(before, passage):
            journey.visits[-1].places = range(journey.visits[-1].places.start, passage.place + 1)
        else:
            transfer = passage.route.steps[passage.place - 1].transfer if before and passage.place else 0.0
            way, places = (legs, passage.ready - set_out, transfer), range(passage.place, passage.place + 1)
            journey.visits.append(Visit(passage.lot, passage.route, *way, places, set_out, ends_at_set_out))
            journey.running = (passage.tool, passage.start) if passage.start < 0 else journey.running
        set_out, legs, ends_at_set_out, before = passage.end, [], dict(ends), passage
    return journey


def _follows_at_once(before: Passage, passage: Passage) -> bool:
    is_next = before.route is passage.route and passage.place == before.place + 1
    return before.is_ours and is_next and passage.ready <= before.end + 1 and passage.start >= 0


def usual_passages(
    lot: Lot, route: Route, indices: Iterable[int], ready: float, first_start: float
) -> Iterator[Passage]:
    """Yields passages with the route's usual times, in which our steps take no time.

    None starts before `first_start`.
    """
    for index in indices:
        outside = route.outside.get(index)
        start = max(ready + (outside.usual_wait if outside else 0.0), first_start)
        end = start + ((outside.duration or 0.0) if outside else 0.0)
        yield Passage(lot, route, index, ready, start, end, outside is None)
        ready = end
