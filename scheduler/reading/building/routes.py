"""Rows with steps to routes: those of the routes table, and those of lots that list their own steps."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import accumulate

from scheduler.model.case import Case
from scheduler.model.copying import replace
from scheduler.model.errors import InputProblem
from scheduler.model.limits import MOST_ROUTE_STEPS
from scheduler.model.lot import Span, Step, StepId, qtl_spans, with_qtls
from scheduler.model.settings import WHEN_LATE
from scheduler.model.wording import listed
from scheduler.reading.building.meanings import INACTIVE
from scheduler.reading.building.names import near_name, tools_named
from scheduler.reading.cells import Doubt, Row, parse_number


@dataclass(frozen=True)
class OutsideStep:
    duration: float | None
    usual_wait: float


@dataclass(eq=False)
class Route:
    """A route's steps in order, each with its row. `outside` has, by index, the steps that another area runs."""

    steps: tuple[Step, ...]
    rows: list[Row]
    problems: list[InputProblem] = field(default_factory=list)
    outside: dict[int, OutsideStep] = field(default_factory=dict)

    @cached_property
    def spans(self) -> list[Span]:
        return list(qtl_spans(self.steps))

    @cached_property
    def limits_from(self) -> dict[int, list[tuple[int, float]]]:
        """The QTLs as (target's index, limit in minutes), by the index of the step that starts them."""
        found: dict[int, list[tuple[int, float]]] = {}
        for origin, target, limit in self.spans:
            found.setdefault(origin, []).append((target, limit))
        return found

    @cached_property
    def outside_before(self) -> list[float]:
        """For each index, the total minutes that the outside steps before it take."""
        durations = ((step.duration or 0.0) if (step := self.outside.get(at)) else 0.0 for at in range(len(self.steps)))
        return list(accumulate(durations, initial=0.0))

    @cached_property
    def least_to_ours(self) -> list[float]:
        """For each outside step, the usual minutes from its end to our next step, as far as durations are known.

        It is 0 for our own steps.
        """
        found, ahead = [0.0] * len(self.steps), 0.0
        for index in reversed(range(len(self.steps))):
            step = self.outside.get(index)
            is_known = step is not None and step.duration is not None
            found[index] = ahead if is_known else 0.0
            ahead = ahead + (step.duration or 0.0) + step.usual_wait if step and is_known else 0.0
        return found

    @cached_property
    def _long_spans(self) -> list[Span]:
        return [span for span in self.spans if span[1] > span[0] + 1]

    @cached_property
    def limits_into(self) -> dict[int, list[tuple[int, float]]]:
        """The QTLs as (origin's index, limit in minutes), by the index of the step that ends them."""
        found: dict[int, list[tuple[int, float]]] = {}
        for origin, target, limit in self.spans:
            found.setdefault(target, []).append((origin, limit))
        return found

    @cached_property
    def ours(self) -> list[int]:
        return [index for index in range(len(self.steps)) if index not in self.outside]

    @cached_property
    def ids(self) -> dict[str, int]:
        """The steps' numbers by their ids. It is empty if the ids are plain numbers."""
        return {str(step.number): step.number for step in self.steps if isinstance(step.number, StepId)}

    @cached_property
    def _places(self) -> dict[object, int]:
        """The steps' indices by what a cell may call them: the exact id first, then its value, then the sequence."""
        places: dict[object, int] = {}
        for key in (lambda row: _id_key(row.text("sequence")), lambda row: _id_key(row.text("step"))):
            places |= {key(row): index for index, row in enumerate(self.rows)}
        return places | {row.text("step"): index for index, row in enumerate(self.rows)}

    def clocks_beyond_since(self, index: int, is_running: bool) -> list[int]:
        """Return the indices of the steps whose QTLs still run for a lot at `index`.

        The step whose end a report gives as `since` is left out.
        """
        if is_running:
            return [origin for origin, target, _ in self._long_spans if origin < index < target]
        return [origin for origin, target, _ in self._long_spans if origin + 1 < index <= target]

    def place_of(self, step: str) -> int | None:
        return self._places.get(step, self._places.get(_id_key(step))) if step else None


def _id_key(text: str) -> object:
    return text.casefold() if (number := parse_number(text)) is None else number


class Routes:
    """A route is read when a lot needs it: fabs export them all, and an odd one that nobody follows does no harm.

    `floor` has the tools and recipes, or is None if they could not be read.
    """

    def __init__(self, rows: Iterable[Row], limits: Iterable[Row], floor: Case | None, doubt: Doubt) -> None:
        self._floor, self._doubt = floor, doubt
        self.rows: dict[str, dict[str, list[Row]]] = {}  # by name and revision
        self._limits: dict[str, list[Row]] = {}
        self._read: dict[tuple[str, str], Route] = {}
        for row in rows:
            if row.has("route"):
                self.rows.setdefault(row.text("route"), {}).setdefault(row.text("revision"), []).append(row)
        for row in limits:
            if row.has("route"):
                self._limits.setdefault(row.text("route"), []).append(row)
        for name in self._limits.keys() - self.rows.keys():
            self._doubt(
                f"{self._limits[name][0].source}: the limits of routes that the routes table lacks are not used", name
            )

    def followed_by(self, lot: Row) -> Route | None:
        """Return the route that a lot's row names. If it or its revision is unknown, report that and return None."""
        name, revision = lot.text("route"), lot.text("revision")
        if name not in self.rows:
            lot.report(
                "route", f"“{name}” is not in the routes table.{lot.hint(name, self.rows) or ' Add its steps there.'}"
            )
            return None
        revisions = self.rows[name]
        if not revision or list(revisions) == [""]:
            revision = self._active_revision(name)
        else:
            by_key = {_id_key(each): each for each in revisions}
            revision = by_key.get(_id_key(revision), revision)
            if revision not in revisions:
                known = listed(list(revisions))
                lot.report("revision", f"Route “{name}” has no revision “{revision}”. Use one of: {known}.")
                return None
        return self.named(name, revision)

    def named(self, name: str, revision: str | None = None) -> Route:
        """Return a route in the given revision, or by default in its active one."""
        revision = self._active_revision(name) if revision is None else revision
        if (name, revision) not in self._read:
            self._read[name, revision] = self._route(name, revision)
        return self._read[name, revision]

    def _active_revision(self, name: str) -> str:
        revisions = self.rows[name]
        active = [revision for revision, rows in revisions.items() if not rows[0].text(INACTIVE)]
        if len(active) != 1:
            source = next(iter(revisions.values()))[0].source
            self._doubt(f"{source}: no one revision is marked active, so lots without one follow the highest of", name)
        return max(active or revisions, key=_natural)

    def _route(self, name: str, revision: str) -> Route:
        problems: list[InputProblem] = []
        rows = [replace(row, problems=problems) for row in self.rows[name][revision]]
        route = read_route("route", name, rows, self._floor, self._doubt)
        route.steps = tuple(
            replace(step, family=row.text("family")) for step, row in zip(route.steps, route.rows, strict=True)
        )
        route.problems, route.outside = problems, self._outside_steps(route)
        limits = [replace(row, problems=problems) for row in self._limits.get(name, ())]
        spans = []
        for row, (origin, target) in ((row, ends) for row in limits if (ends := self._ends(row, route, revision))):
            spans += [] if (limit := row.duration("qtl")) is None else [(origin, target, limit)]
            if least := _least_wait(row):
                route.steps = self._with_least_wait(route, origin, target, least)
        if spans:
            route.steps = with_qtls(route.steps, dict.fromkeys([*qtl_spans(route.steps), *spans]))
        return route

    def _with_least_wait(self, route: Route, origin: int, target: int, least: float) -> tuple[Step, ...]:
        """Return the steps with at least `least` minutes between two of them, by lengthening the last transfer."""
        steps = list(route.steps)
        least -= sum(step.transfer for step in steps[origin:target])
        for index in range(origin + 1, target):
            durations = self._floor.durations(steps[index]).values() if self._floor else ()
            least -= route.outside[index].duration or 0.0 if index in route.outside else min(durations, default=0.0)
        steps[target - 1] = replace(steps[target - 1], transfer=steps[target - 1].transfer + max(least, 0.0))
        return tuple(steps)

    def _ends(self, row: Row, route: Route, revision: str) -> tuple[int, int] | None:
        """The indices of the two steps that a row of the qtls table is about."""
        if row.text("revision") and revision and _id_key(row.text("revision")) != _id_key(revision):
            return None
        is_whole = row.has("from_step", "to_step") and (row.text("min_wait") or row.has("qtl"))
        origin, target = (route.place_of(row.text(column)) for column in ("from_step", "to_step"))
        if not is_whole or (origin is None and target is None and len(self.rows[row.text("route")]) > 1):
            return None  # the steps may be those of another revision
        if origin is None or target is None:
            column = "from_step" if origin is None else "to_step"
            row.report(column, f"Route “{row.text('route')}” has no step “{row.text(column)}”.")
        elif origin >= target:
            row.report("to_step", f"“{row.text('to_step')}” does not come after “{row.text('from_step')}”.")
        else:
            return origin, target
        return None

    def _outside_steps(self, route: Route) -> dict[int, OutsideStep]:
        if self._floor is None:
            return {}
        found, recipes, groups = {}, self._floor.recipes, {tool.group for tool in self._floor.tools}
        near_group = cache(partial(near_name, known=groups))  # a route comes back to each group many times
        for index, (step, row) in enumerate(zip(route.steps, route.rows, strict=True)):
            if step.recipe in recipes and step.tool_group in ("", *groups):
                continue
            found[index] = OutsideStep(row.duration("duration"), row.duration("usual_wait") or 0.0)
            opening = f"{row.source}: these steps count as another area's, though their names are nearly ours"
            if not step.recipe and (step.tool_group in groups or not (step.tool_group or row.text("duration"))):
                row.has("recipe")  # nothing shows that it is another area's
            elif not (step.recipe or step.tool_group) and all(each.text("duration") for each in route.rows):
                self._doubt(f"{row.source}: these steps have no recipe, and count as another area's", row.text("step"))
            elif step.tool_group in groups:
                self._doubt(opening, f"“{step.recipe}” on {step.tool_group}")
            elif near := near_group(step.tool_group) if step.tool_group else near_name(step.recipe, recipes):
                self._doubt(opening, f"“{step.tool_group or step.recipe}” (is it “{near}”?)")
        return found


def read_route(owner: str, name: str, rows: list[Row], floor: Case | None, doubt: Doubt) -> Route:
    """Build a route from its rows. `owner` is `lot` or `route`, and a lot's step ids must be whole numbers."""
    whose = f"{owner.capitalize()} “{name}”"
    if len(rows) > MOST_ROUTE_STEPS:
        rows[MOST_ROUTE_STEPS].report(
            owner, f"{whose} has over {MOST_ROUTE_STEPS:,} steps. Keep only those of one revision."
        )
        return Route((), [])
    required = ["step", "recipe"] if owner == "lot" else ["step"]
    by_id: dict[object, Row] = {}
    for row in rows:
        if not row.has(*required) or (owner == "lot" and row.whole("step") is None):
            continue
        is_number = owner == "lot" or row.text("step").isdigit()  # 1.1 and 1.10 are two ids, but 10 and 010 are one
        first = by_id.setdefault(_id_key(row.text("step")) if is_number else row.text("step"), row)
        if first is not row and (first.cells != row.cells or owner == "lot"):
            row.report("step", f"{whose} already has step {row.text('step')}, in row {first.number}. Renumber one.")
            _step(0, row, floor, doubt)  # for its other faults
    ordered = _in_order(list(by_id.values()), name, doubt)
    ids = _numbers([row.text("step") for row in ordered])
    steps = [_step(number, row, floor, doubt) for number, row in zip(ids, ordered, strict=True)]
    places = Route((), ordered)
    for index, row in enumerate(ordered):
        target = places.place_of(row.text("qtl_to_step"))
        if target is not None and target > index:
            steps[index] = replace(steps[index], qtl_to_step=ids[target])
        elif row.text("qtl_to_step") not in ("", "0") and index + 1 < len(ordered):
            later = listed([str(number) for number in ids[index + 1 :]], 30, "or")
            row.report(
                "qtl_to_step",
                f"“{row.text('qtl_to_step')}” is not a later step of {owner} “{name}”. Use one of: {later}.",
            )
    return Route(tuple(steps), ordered)


def _numbers(ids: list[str]) -> list[int]:
    """Return the ids as step numbers if they are rising whole numbers, or else as `StepId`s counted from 1."""
    values = [value for text in ids if (value := parse_number(text)) is not None and 0 <= value < 2**31]
    if len(values) == len(ids) and all(value.is_integer() for value in values) and values == sorted(set(values)):
        return [int(value) for value in values]
    return [StepId(place, text) for place, text in enumerate(ids, 1)]


def _in_order(rows: list[Row], name: str, doubt: Doubt) -> list[Row]:
    if any(row.text("sequence") for row in rows):
        places = [row.amount("sequence") if row.has("sequence") else None for row in rows]
        if len(set(places)) < len(places) and None not in places:
            rows[0].report("sequence", f"Two steps of route “{name}” have the same sequence. Renumber one.")
        return [row for _, row in sorted(zip(places, rows, strict=True), key=lambda pair: pair[0] or 0)]
    ids = [row.text("step") for row in rows]
    by_digits = sorted(rows, key=lambda row: _natural(row.text("step")))
    if all(parse_number(text) is not None for text in ids):
        by_value = sorted(rows, key=lambda row: float(row.text("step")))
        return by_digits if by_digits == rows else by_value  # 1.10 follows 1.9 only if the file has it so
    if len({re.sub(r"\d+", "0", text) for text in ids}) == 1:
        return by_digits
    doubt(f"{rows[0].source}: without a sequence column, the steps run in the order of their rows on", name)
    return rows


def _natural(text: str) -> list[tuple[int, str]]:
    """As a sort key, it puts OP-9 before OP-10."""
    return [(int(digits or -1), rest) for digits, rest in re.findall(r"(\d{1,18})|(\D+)", text)]


def _step(number: int, row: Row, floor: Case | None, doubt: Doubt) -> Step:
    if row.word("when_late") not in ("", *WHEN_LATE):
        row.report("when_late", f"“{row.text('when_late')}” is not one of: {', '.join(WHEN_LATE)}.")
    return Step(
        number,
        row.text("recipe"),
        row.text("tool_group"),
        row.duration("qtl"),
        transfer=max(row.duration("transfer") or 0.0, _least_wait(row)),
        start_by=row.moment("start_by"),
        when_late=row.word("when_late"),
        barred=barred_tools(row, floor, doubt) if floor and row.text("recipe") in floor.recipes else frozenset(),
    )


def _least_wait(row: Row) -> float:
    least = row.duration("min_wait") or 0.0
    if least and (limit := row.duration("qtl")) is not None and least > limit:
        row.report("min_wait", f"The least wait, {least:g} min, is above the QTL of {limit:g} min. Correct one.")
    return least


def barred_tools(row: Row, floor: Case, doubt: Doubt) -> frozenset[str]:
    """Return the tools that the row's `only_on` and `not_on` rule out."""
    barred: set[str] = set()
    for column in ("only_on", "not_on"):
        if row.text(column):
            tools, unknown = tools_named(row.text(column), floor.tools)
            barred |= set(floor.tool_named) - tools if column == "only_on" else tools
            for name in unknown:
                doubt(f"{row.source}: {column} has names that the tools table lacks", f"“{name}”")
    return frozenset(barred)


def check_qualified(step: Step, row: Row, floor: Case) -> None:
    """Reports on the row if no tool can ever run the step."""
    recipe, group, groups = step.recipe, step.tool_group, {tool.group for tool in floor.tools}
    if not recipe or floor.durations(step):
        return
    if recipe not in floor.recipes:
        hint = row.hint(recipe, floor.recipes) or " Add a row there that qualifies a tool for it."
        row.report("recipe", f"“{recipe}” is not in the recipes table.{hint}")
    elif not floor.recipes[recipe]:
        row.report(
            "recipe",
            f"No tool is qualified for “{recipe}” now. Check its rows in the recipes table, and their dates.",
        )
    elif floor.durations(replace(step, barred=frozenset())):
        row.report(
            "only_on" if row.text("only_on") else "not_on", f"This leaves no tool that is qualified for “{recipe}”."
        )
    elif group in groups:
        row.report(
            "tool_group", f"No tool of group “{group}” is qualified for “{recipe}”. Qualify one in the recipes table."
        )
    else:
        row.report("tool_group", f"“{group}” is not a tool group in the tools table.{row.hint(group, groups)}")
