"""What a history gives a simulated floor: its lots' journeys, its run times, and the time that its tools lost."""

import math
from bisect import bisect_right, insort
from collections.abc import Iterator
from itertools import groupby, repeat, takewhile
from typing import Any

import pandas as pd

from scheduler.model.lot import Lot
from scheduler.planning.simulating.chance import Period
from scheduler.planning.sustained.fab import Fab
from scheduler.planning.sustained.journeys import Journey, Passage, journey_of, usual_passages
from scheduler.planning.sustained.tally import Executed
from scheduler.reading.building.routes import Route
from scheduler.reading.history.equipment import batches_of

OVERLONG = 1.15  # times the usual duration: a run that took longer was held up by its tool
FEWEST_RUNS = 3  # with fewer runs than this, the recipe's duration counts as the usual one
BEYOND_THE_END = 2 * 1440  # minutes for which lots go on at their usual pace


class Record:
    """A history as the input of a simulated floor.

    `runs` are those of a `RunLog`, with minute 0 where the floor begins. `ends` is the minute when the history ends. A
    record is also a `Chance`, in which nothing before a moment depends on a run that began after it.
    """

    def __init__(self, runs: pd.DataFrame, fab: Fab, ends: float) -> None:
        self._fab, self._ends = fab, ends
        self.journeys: list[Journey] = []
        self.actual: list[Executed] = []
        self._places: dict[tuple[str, str], int | None] = {}
        self._planned_batches: set[int] = set()
        self.unplanned = 0  # runs on our tools that no policy decides
        ours = runs[runs["tool"].isin(fab.case.tool_named)]
        runs = runs.assign(loaded=ours.groupby("batch")["track_in"].transform("max"))
        seen = runs[["route", "step"]].drop_duplicates().itertuples(index=False)
        self._seen = {(route, self._place(route, step)) for route, step in seen}
        for _, rows in groupby(runs.itertuples(), lambda row: row.lot):
            if passages := self._follow(list(rows)):
                self.journeys.append(journey_of(passages))
        self._run_times: dict[tuple[str, str], list[tuple[float, float]]] = {}  # by tool and recipe: start, minutes
        self.lost: dict[str, list[Period]] = {}
        self._time_the_tools(batches_of(ours))

    def run_time(self, tool: str, recipe: str, start: float, standard: float) -> float:
        """Returns the minutes of the tool's latest run of this recipe by `start`, or `standard` if there is none."""
        runs = self._run_times.get((tool, recipe), [])
        begun = bisect_right(runs, (start, math.inf))
        return runs[begun - 1][1] if begun else standard

    def failures(self, tool: str, start: float) -> Iterator[Period]:
        for begins, ends in sorted(self.lost.get(tool, [])):
            if ends > start:
                yield max(begins, start), ends
                start = ends
        yield from repeat((math.inf, math.inf))

    def _time_the_tools(self, batches: pd.DataFrame) -> None:
        """Fills in the run times, and the periods that each tool lost.

        A tool lost the excess of an overlong run, and the whole of a run that no policy decides.
        """
        so_far: dict[tuple[str, str], list[float]] = {}
        for batch in batches.itertuples():
            key, end = (batch.tool, batch.recipe), self._ends if math.isnan(batch.end) else batch.end
            standard = self._fab.case.recipes.get(batch.recipe, {}).get(batch.tool, end - batch.start)
            lost = self.lost.setdefault(batch.tool, [])
            if batch.Index not in self._planned_batches:
                interval = self._fab.case.rule(batch.recipe, batch.tool).interval
                lost.append((batch.start, min(end, batch.start + (interval or math.inf))))
                continue
            known = so_far.setdefault(key, [])
            usual = known[len(known) // 2] if len(known) >= FEWEST_RUNS else standard
            minutes = max(end - batch.start, usual) if math.isnan(batch.duration) else batch.duration
            insort(known, minutes)
            times = self._run_times.setdefault(key, [])
            if minutes > OVERLONG * usual and batch.start < 0:  # it runs to its end as it did
                times += [(batch.start, minutes), (0.0, usual)]
                times.sort()
            elif minutes > OVERLONG * usual:
                lost.append((batch.start + usual, batch.start + minutes))
            else:
                insort(times, (batch.start, minutes))

    def _place(self, route: str, step: str) -> int | None:
        if (route, step) not in self._places:
            known = self._fab.routes.get(route)
            self._places[route, step] = known.place_of(step) if known else None
        return self._places[route, step]

    def _follow(self, rows: list[Any]) -> list[Passage]:
        """Returns one lot's passages, and adds its steps on our tools to `actual`."""
        passages, clocks, lot = list[Passage](), _Clocks(), Lot("", ())
        for row in rows:
            if (lot.wafers, lot.weight, lot.priority) != (round(row.wafers), row.weight, row.priority) or not lot.name:
                values = {"wafers": max(round(row.wafers), 1), "weight": row.weight, "priority": row.priority}
                lot = Lot(row.lot, (), **values, tracked=True, has_arrival=False)
            route, place = self._fab.routes.get(row.route), self._place(row.route, row.step)
            ready, deadline = row.track_in if math.isnan(row.ready) else row.ready, math.nan
            if route and place is not None:
                for passage in self._unrecorded(passages[-1], row, place) if passages else ():
                    passages.append(passage)
                    ready = passage.end
                deadline = clocks.at_start(route, place, row.track_in, row.track_out)
                passages += self._passage(lot, route, place, ready, row)
            if not math.isnan(row.loaded):
                self.unplanned += row.batch not in self._planned_batches
                step = Executed(lot.name, row.step, row.recipe, ready, deadline, lot.wafers, lot.weight)
                self.actual.append(
                    step._replace(tool=row.tool, batch=f"B{row.batch}", start=row.track_in, end=row.track_out)
                )
        if passages and route and place is not None:
            passages += self._onward(lot, route, place, rows[-1], passages[-1], clocks)
        return passages

    def _passage(self, lot: Lot, route: Route, place: int, ready: float, row: Any) -> list[Passage]:
        """Returns the row's passage in a list.

        The list is empty for a run of our step that no policy decides: rework, or a run that the tables do not allow.
        """
        outside, start, end = route.outside.get(place), row.track_in, row.track_out
        if outside:
            end = max(self._ends, start + (outside.duration or 0.0)) if math.isnan(end) else end
            return [Passage(lot, route, place, ready, start, end, False, row.tool)]
        usable = self._fab.case.usable(lot, route.steps[place])
        if row.is_undone or math.isnan(row.loaded) or not usable or (start < 0 and row.tool not in usable):
            return []
        self._planned_batches.add(row.batch)
        end = max(self._ends, start + min(usable.values())) if math.isnan(end) else end
        start = min(row.loaded, -1e-6) if start < 0 else start  # one time for the whole batch
        return [Passage(lot, route, place, ready, start, end, True, row.tool)]

    def _unrecorded(self, before: Passage, row: Any, place: int) -> list[Passage]:
        """Returns passages for the outside steps between `before` and the row, if the history covers only the area.

        They take their usual times, shortened if needed to fit before the row's track-in.
        """
        between = range(before.place + 1, place)
        if not between or any((row.route, each) in self._seen for each in between) or row.ready != before.end:
            return []
        usual = list(usual_passages(before.lot, before.route, between, 0.0, 0.0))
        if before.route is not self._fab.routes[row.route] or any(each.is_ours for each in usual) or not usual[-1].end:
            return []
        pace = min((row.track_in - before.end) / usual[-1].end, 1.0)
        return [
            each._replace(**{name: before.end + pace * getattr(each, name) for name in ("ready", "start", "end")})
            for each in usual
        ]

    def _onward(self, lot: Lot, route: Route, place: int, row: Any, last: Passage, clocks: "_Clocks") -> list[Passage]:
        """Returns the lot's passages after its last recorded one, at the usual pace, up to `BEYOND_THE_END`.

        If the next step is ours, it is added to `actual` as still waiting.
        """
        ready = max(last.end, self._ends) if math.isnan(row.track_out) else row.track_out
        ahead = usual_passages(lot, route, range(place + 1, len(route.steps)), ready, self._ends)
        usual = list(takewhile(lambda each: each.start < self._ends + BEYOND_THE_END, ahead))
        usual = list(
            takewhile(lambda each: not each.is_ours or self._fab.case.usable(lot, route.steps[each.place]), usual)
        )
        if usual and usual[0].is_ours:
            step, deadline = route.steps[place + 1], clocks.at_start(route, place + 1, self._ends, math.nan)
            self.actual.append(
                Executed(lot.name, str(step.number), step.recipe, ready, deadline, lot.wafers, lot.weight)
            )
        return usual


class _Clocks:
    """Tracks one lot's QTL deadlines through its recorded runs."""

    def __init__(self) -> None:
        self._deadlines: dict[tuple[Route, int, int], float] = {}  # by route, origin and target

    def at_start(self, route: Route, place: int, start: float, end: float) -> float:
        """Records a run, and returns the deadline for its start, or NaN if it has none.

        If the run repeats a step whose QTL has run out, the deadline of that QTL counts too.
        """
        ended = [
            self._deadlines.pop((route, origin, place), math.inf) for origin, _ in route.limits_into.get(place, ())
        ]
        if place in route.limits_from:
            for target, limit in route.limits_from[place]:
                if (old := self._deadlines.get((route, place, target), math.inf)) < start:
                    ended.append(old)
                self._deadlines[route, place, target] = math.inf if math.isnan(end) else end + limit
        deadline = min(ended, default=math.inf)
        return math.nan if math.isinf(deadline) else deadline
