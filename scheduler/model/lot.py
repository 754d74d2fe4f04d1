"""A lot and its steps. Durations are minutes; points in time are minutes from the plan's start."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from scheduler.model.copying import replace

FULL_LOT = 25  # wafers
Span = tuple[int, int, float]  # a QTL: the index of the step that it follows, of the step that ends it, and its limit


class StepId(int):
    """The number of a step whose id is not a number. It compares as its place in the route, and prints as its id."""

    text: str

    def __new__(cls, place: int, text: str = "") -> "StepId":
        number = super().__new__(cls, place)
        number.text = text
        return number

    def __str__(self) -> str:
        return self.text

    def __format__(self, spec: str) -> str:
        return format(self.text, spec)


def shown(number: int) -> int | str:
    """Returns a step's number as a table shows it: its id, if it is a `StepId`."""
    return number.text if isinstance(number, StepId) else number


class Home(NamedTuple):
    """A step's place in an earlier plan.

    Moving the step costs `move_cost`, as a share of a lot's mean weighted processing time.
    """

    tool: str
    start: float
    move_cost: float


@dataclass(frozen=True)
class Step:
    """One visit of a lot to a tool. Its QTL runs from its end to the start of `qtl_to_step`, or of the next step."""

    number: int
    recipe: str
    tool_group: str = ""
    qtl: float | None = None
    qtl_to_step: int | None = None
    transfer: float = 0.0
    start_by: float | None = None
    not_before: float = 0.0
    tool: str = ""  # replanning: the only tool that may run it
    home: Home | None = None  # replanning: the place that it keeps unless moving pays
    family: str | None = None  # None: the lot's
    when_late: str = ""  # what happens if its QTL cannot be held; empty leaves it to the settings
    more_qtls: tuple[tuple[int, float], ...] = ()  # further limits from its end, as (number of the later step, minutes)
    barred: frozenset[str] = frozenset()  # tools that may not run it, though they are qualified
    extra_tool: tuple[str, float] | None = None  # an unqualified tool that may run it too, and its minutes

    @property
    def tool_choice(self) -> tuple[object, ...]:
        """A key that is equal for steps with the same recipe and the same restrictions on tools."""
        return self.recipe, self.tool_group, self.tool, self.barred, self.extra_tool

    def due_by(self, deadline: float) -> "Step":
        """Returns the step with `deadline` as its latest start, unless it already has an earlier one."""
        return replace(self, start_by=deadline if self.start_by is None else min(self.start_by, deadline))


@dataclass(frozen=True)
class Lot:
    """A lot with the steps ahead of it, in route order. An empty family stands for its sequence of tool groups."""

    name: str
    steps: tuple[Step, ...]
    arrival: float = 0.0
    priority: float = 1.0
    weight: float = 1.0
    due: float | None = None
    family: str = ""
    wafers: int = FULL_LOT
    running: tuple[str, float] | None = None  # the tool and start of its first step
    hold: tuple[float, float] | None = None  # no step starts in this period
    done: tuple[Step, ...] = ()  # the earlier steps of its route, where the tables give them
    tracked: bool = False  # its row says where it is, as in a WIP report
    ended: tuple[tuple[int, float], ...] = field(default=(), compare=False)  # (number, time) of `done` steps, if known
    unknown_clocks: tuple[int, ...] = field(default=(), compare=False)  # `done` steps with a QTL but no known end
    has_arrival: bool = field(default=True, compare=False)
    is_stuck: bool = field(default=False, compare=False)  # overdue at an outside step, so its arrival is a guess
    hot_weight: float = 0.0  # set for a hot lot: the objective counts it with this weight, and the figures with its own

    @property
    def is_hot(self) -> bool:
        return self.hot_weight > 0

    def family_at(self, step: Step) -> str:
        """Returns the lot's family at this step. Only lots of the same family may share a batch."""
        if step.family is not None:
            return step.family
        return self.family or ">".join(each.tool_group for each in self.steps)

    def keeping(self, steps: Iterable[Step]) -> "Lot":
        """Returns the lot with only these steps. Each keeps the family that it had in the full route."""
        return replace(self, steps=tuple(replace(step, family=self.family_at(step)) for step in steps))

    def running_qtls(self) -> Iterator[tuple[Step, int, float]]:
        """The QTLs that finished steps have opened, as (that step, index of the step that ends it, limit)."""
        if not self.done:
            return
        first_unstarted = 1 if self.running else 0
        for origin, target, limit in qtl_spans(self.done + self.steps):
            index = target - len(self.done)
            if origin < len(self.done) and index >= first_unstarted:
                yield self.done[origin], index, limit

    def with_ends(self, ends: Mapping[int, float]) -> "Lot":
        """Returns the lot with the end times of finished steps, which start its transfer and its QTL clocks.

        `ends` maps step numbers to times.
        """
        steps = list(self.steps)
        if self.done and not self.running and self.done[-1].number in ends:
            moved = ends[self.done[-1].number] + self.done[-1].transfer
            steps[0] = replace(steps[0], not_before=max(steps[0].not_before, moved))
        for origin, index, limit in self.running_qtls():
            if origin.number in ends:
                steps[index] = steps[index].due_by(ends[origin.number] + limit)
        unknown = tuple(number for number in self.unknown_clocks if number not in ends)
        return replace(self, steps=tuple(steps), ended=(*{**dict(self.ended), **ends}.items(),), unknown_clocks=unknown)

    def restarted_at(self, number: int) -> "Lot":
        """Returns the lot sent back to step `number`. QTLs into that step are dropped, as its first run met them."""
        route = self.done + self.steps
        route = with_qtls(route, [span for span in qtl_spans(route) if route[span[1]].number != number])
        done = tuple(step for step in route[: len(self.done)] if step.number < number)
        earlier = [step for step in route[len(self.done) :] if step.number < number]
        again = [replace(step, extra_tool=None) for step in route if step.number >= number]
        again[0] = replace(again[0], start_by=None)
        if len(done) == len(self.done):
            return replace(self, done=done, steps=(*earlier, *again), running=self.running if earlier else None)
        unclocked = tuple(replace(step, start_by=None, not_before=0.0) for step in again)
        still_ended = {step: time for step, time in self.ended if step < number}
        unknown = tuple(step for step in self.unknown_clocks if step < number)
        restarted = replace(self, steps=unclocked, done=done, running=None, ended=(), unknown_clocks=unknown)
        return restarted.with_ends(still_ended)

    def aborted(self, ends: Mapping[int, float]) -> "Lot | None":
        """Returns the lot waiting for its running step again, with the QTLs into that step running again too.

        Returns None if there is no such QTL, or if neither the lot nor `ends` says when one of them began.
        """
        waiting = replace(self, running=None, steps=(replace(self.steps[0], extra_tool=None), *self.steps[1:]))
        known = {**ends, **dict(self.ended)}
        origins = [origin.number for origin, index, _ in waiting.running_qtls() if index == 0]
        if not origins or any(number not in known for number in origins):
            return None
        return waiting.with_ends({number: known[number] for number in origins})

    def weight_in(self, objective: str) -> float:
        return (self.hot_weight or self.weight) * (self.priority if objective == "priority" else 1)

    def qtl_spans(self) -> Iterator[Span]:
        return qtl_spans(self.steps)

    def up_to(self, count: int) -> "Lot":
        """Returns the lot with only its first `count` steps, and without the QTLs that end at later ones."""
        whole = self.done + self.keeping(self.steps[:count]).steps
        whole = with_qtls(whole, [span for span in qtl_spans(self.done + self.steps) if span[1] < len(whole)])
        return replace(self, done=whole[: len(self.done)], steps=whole[len(self.done) :])


def qtl_spans(steps: Sequence[Step]) -> Iterator[Span]:
    numbers = [step.number for step in steps]
    for index, step in enumerate(steps[:-1]):
        if step.qtl is not None:
            yield index, index + 1 if step.qtl_to_step is None else numbers.index(step.qtl_to_step), step.qtl
        for number, limit in step.more_qtls:
            yield index, numbers.index(number), limit


def with_qtls(steps: Sequence[Step], spans: Iterable[Span]) -> tuple[Step, ...]:
    """Returns the steps with `spans` in place of their own QTLs."""
    limits: list[list[tuple[int, float]]] = [[] for _ in steps]
    for origin, target, limit in spans:
        limits[origin].append((steps[target].number, limit))
    found = []
    for step, own in zip(steps, limits, strict=True):
        to_step, qtl = own[0] if own else (None, None)
        is_same = (step.qtl, step.qtl_to_step, step.more_qtls) == (qtl, to_step, tuple(own[1:]))
        found.append(step if is_same else replace(step, qtl=qtl, qtl_to_step=to_step, more_qtls=tuple(own[1:])))
    return tuple(found)
