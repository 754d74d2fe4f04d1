"""The area under sustained load: as it is, or with a scenario's changes."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import pandas as pd

from scheduler.model.case import Downtime, Tool
from scheduler.model.clock import date_after
from scheduler.model.errors import InputError
from scheduler.model.lot import Step
from scheduler.model.wording import listed
from scheduler.planning.changes import Change, apply_changes
from scheduler.planning.simulating.chance import Conditions, Drawn
from scheduler.planning.sustained.arrivals import Tape, journeys_from, tapes_of
from scheduler.planning.sustained.ceiling import QUARTER, Ceiling, available_minutes, ceiling, work_of
from scheduler.planning.sustained.demand import NO_RATES, USUAL, Observed, observed_in, starts_in, step_rates
from scheduler.planning.sustained.fab import Fab, fab_of
from scheduler.planning.sustained.playing import Stage
from scheduler.planning.sustained.replay import Replay, record_of, replay_fab
from scheduler.planning.sustained.tally import DAY
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.dates import parse_date
from scheduler.reading.history.learning import learned
from scheduler.reading.tables import Tables, text_frame

WARM_UP = 2 * DAY


def without_lots(inputs: Inputs) -> Inputs:
    """Returns the inputs with an empty lots table and the plan's start, so that faults in today's lots do not matter.

    Raises `InputError` if there are no start rates and no history to learn them from.
    """
    tables = inputs.answered
    if tables.history and not {"starts", "routes"} <= tables.frames.keys():
        tables = learned(tables)
    if "starts" not in tables.frames:
        raise InputError(NO_RATES)
    start, log = plan_start(tables, inputs.start), tables.history and tables.history.log
    if start is None and log and log.start:
        start = date_after(log.start, log.ends)
    dates = list(filter(None, map(parse_date, tables.column("downtime", "start"))))
    start = start or (min(dates, key=datetime.timestamp) if dates else None)
    origins = {table: own for table, own in tables.origins.items() if table != "lots"}
    tables = replace(tables, frames=tables.frames | {"lots": text_frame(["lot", "route"], [])}, origins=origins)
    return Inputs(tables, start, may_be_empty=True)


@dataclass(frozen=True)
class Quarter:
    """The area under sustained load. `inputs` have no lots. In a scenario, `today` is the unchanged quarter."""

    inputs: Inputs
    today: "Quarter | None" = None
    sentences: tuple[str, ...] = ()
    tallies: dict[Hashable, pd.DataFrame] = field(default_factory=dict, compare=False)  # of the runs played so far

    def changed(self, changes: Sequence[Change]) -> "Quarter":
        inputs, sentences = apply_changes(self.inputs, changes)
        scenario = Quarter(inputs, self, tuple(sentences))
        for name, route in scenario.fab.routes.items():
            before = self.fab.routes[name]
            if lost := sorted({before.steps[place].recipe for place in set(before.ours) - set(route.ours)}):
                raise InputError(f"These changes leave no tool for {listed(lost)}. Qualify another one first.")
        return scenario

    @property
    def tables(self) -> Tables:
        return self.inputs.tables

    @cached_property
    def fab(self) -> Fab:
        return self._fab_for(QUARTER)

    @cached_property
    def starts(self) -> dict[str, float]:
        return starts_in(self.tables, self.fab)

    @cached_property
    def observed(self) -> Observed:
        return self.today.observed if self.today else observed_in(self.tables, self.fab)

    @cached_property
    def rates(self) -> dict[tuple[str, int], float]:
        return step_rates(self.starts, self.fab, self.observed, self.tables.is_learned("starts"))

    @cached_property
    def ceiling(self) -> Ceiling:
        case, routes = self.fab.case, self.fab.routes
        steps = [
            (self.observed.lot_on(route), routes[route].steps[place], rate)
            for (route, place), rate in self.rates.items()
        ]
        available = {}
        for tool in case.tools:
            conditions = self._conditions(tool)
            available[tool.name] = available_minutes(tool, conditions.mttr / (conditions.mtbf + conditions.mttr))
        return ceiling(case, work_of(case, steps), available, self._feeds())

    def _feeds(self) -> dict[str, set[str]]:
        """Maps each tool group to the groups that its lots must reach within a QTL."""
        case, feeds = self.fab.case, dict[str, set[str]]()

        def groups_for(step: Step) -> set[str]:
            return {case.tool_named[tool].group for tool in case.recipes.get(step.recipe, ())}

        for name, place in self.rates:
            route = self.fab.routes[name]
            for target, _ in route.limits_from.get(place, ()):
                for group in groups_for(route.steps[place]):
                    feeds.setdefault(group, set()).update(groups_for(route.steps[target]))
        return feeds

    def stage(self, days: int, seed: tuple[int, int], percent: float = 100.0) -> Stage:
        """Returns the stage for one run of `days` after the warm-up, at `percent` of the start rates."""
        until = WARM_UP + days * DAY
        fab, starts = self._fab_for(until), {route: rate * percent / 100 for route, rate in self.starts.items()}
        tapes = self._tapes | (self.today._tapes if self.today else {})
        chance = Drawn({tool.name: self._conditions(tool) for tool in fab.case.tools}, seed)
        return Stage(fab, journeys_from(tapes, fab, starts, until + DAY, seed), chance, until, WARM_UP)

    def _conditions(self, tool: Tool) -> Conditions:
        return self.observed.conditions.get(tool.group, USUAL)

    @cached_property
    def _tapes(self) -> dict[str, Tape]:
        """The arrivals by route. In a scenario, `stage` uses these only for the routes that have no starts today."""
        if self.today or self.tables.history is None:
            return tapes_of(self.fab, self.starts, self.observed, [], 0.0)
        log = self.tables.history.log
        journeys = record_of(self.tables, self.fab, log.begins).journeys
        return tapes_of(self.fab, self.starts, self.observed, journeys, log.days * DAY)

    def _fab_for(self, minutes: float) -> Fab:
        fab = fab_of(self.tables, self.inputs.start, minutes)
        past, span = (self.today or self)._past_stops
        tools = []
        for tool in fab.case.tools:
            mates = [other.name for other in fab.case.tools if other.group == tool.group and other.name in past]
            if tool.name in past:
                stops, shift = past[tool.name], 0.0
            else:  # a new tool is down as often as another of its group, but at other times
                stops = past[mates[0]] if mates else []
                shift = -span / 2
            turns = [shift + turn * span for turn in range(math.ceil(minutes / span) + 1)]
            again = [Downtime(stop.start + turn, stop.end + turn, stop.reason) for turn in turns for stop in stops]
            tools.append(replace(tool, downtime=tuple(stop for stop in (*tool.downtime, *again) if stop.end > 0)))
        return fab.with_tools(tools)

    @cached_property
    def _past_stops(self) -> tuple[dict[str, list[Downtime]], float]:
        """Each tool's one-off stops during the history, and the history's length in minutes.

        The simulation repeats these stops with that length as their period.
        """
        if self.tables.history is None:
            return {}, QUARTER
        rows, span = self.tables.with_all_columns("downtime"), self.tables.history.log.days * DAY
        single = self.tables.with_frame("downtime", rows[rows["every"] == ""])
        found = {}
        for tool in replay_fab(single, Replay()).case.tools:
            stops = [*tool.downtime, *(Downtime(job.start, job.start + job.duration) for job in tool.maintenance)]
            within = [stop for stop in stops if stop.end > 0 and stop.start < span and stop.end - stop.start < span]
            found[tool.name] = [replace(stop, start=max(stop.start, 0.0), end=min(stop.end, span)) for stop in within]
        return found, span

    def assumptions(self) -> str:
        if self.tables.history is None:
            text = (
                "With only rates, lots are taken to come one by one at random, with 25 wafers each. Run times vary "
                f"by {USUAL.spread:.0%}, and no tool breaks down. Real lots come in bunches, which a history shows."
            )
        else:
            text = (
                "Lots come as they did in the history, bunches and all, in days drawn from it. Run times vary, and "
                "tools fail and have their downtime, as much as they did there. “Today” is simulated too, and is "
                "not what the floor did."
            )
        down = [tool.name for tool in self.fab.case.tools if tool.down]
        return text + (f" Down until further notice, and so left out: {listed(down)}." if down else "")


_recent: dict[tuple[str, str], Quarter] = {}


def quarter_of(inputs: Inputs) -> Quarter:
    """Returns the quarter without changes. The same data gives the same object, with its cached results and runs."""
    key = inputs.fingerprint, inputs.history_digest
    if (quarter := _recent.get(key)) is None:
        quarter = Quarter(without_lots(inputs))
        _recent.clear()  # a history can be large, so only the last is kept
        _recent[key] = quarter
    return quarter
