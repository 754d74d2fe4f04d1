"""A case's standards, held against its history."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from scheduler.model.case import Case
from scheduler.model.wording import counted, duration_text
from scheduler.planning.changes import qualify
from scheduler.planning.sustained.fab import fab_of
from scheduler.reading.history.equipment import THIN, batches_of
from scheduler.reading.history.flows import route_steps
from scheduler.reading.history.learning import as_cell, log_of
from scheduler.reading.history.naming import named_runs
from scheduler.reading.schema import STANDARDS_COLUMNS
from scheduler.reading.tables import Tables

SLOWER = 0.03  # a duration disagrees if it is off by more than this share, and by more than `LEAST_MINUTES`
LATER = 0.15  # the same share for the time through another area's steps
LEAST_MINUTES = 3


@dataclass(frozen=True)
class Disagreement:
    """A standard that the history contradicts. `adopt` returns the tables with the history's value in its place."""

    text: str
    adopt: Callable[[Tables], Tables]


class Standards:
    def __init__(self, tables: Tables) -> None:
        log = log_of(tables)
        self._tables, self._runs = tables, named_runs(log, tables)
        self._fab = fab_of(tables, log.start, 1.0)

    @cached_property
    def durations(self) -> pd.DataFrame:
        """The rows of `standards.csv`. A run is a batch, and `standard` is NaN where the tool is not qualified."""
        case = self._fab.case
        batches = batches_of(self._runs[self._runs["tool"].isin(case.tool_named)])
        by_pair = batches.dropna(subset="duration").groupby(["recipe", "tool"])["duration"]
        found = pd.DataFrame({"runs": by_pair.size(), "median": by_pair.median(), "p90": by_pair.quantile(0.9)})
        found["standard"] = [case.recipes.get(recipe, {}).get(tool, float("nan")) for recipe, tool in found.index]
        return found.reset_index()[STANDARDS_COLUMNS].round(1)

    def disagreements(self) -> list[Disagreement]:
        """Returns where the history contradicts the fab's own tables.

        Tables that were learned from the history are skipped, as they differ from it only where someone edited them.
        """
        return [*self._of_durations(), *self._of_arrivals()]

    def warnings(self) -> list[str]:
        """Returns a warning if the history contradicts the standard durations, to show with figures that use them."""
        found = self._of_durations()
        if not found:
            return []
        places = counted(len(found), "place")
        return [
            f"These figures use your standards, but the history disagrees in {places}. Most of all: {found[0].text}"
        ]

    def _of_durations(self) -> list[Disagreement]:
        if self._tables.is_learned("recipes"):
            return []
        case, found = self._fab.case, []
        rows = self.durations[(self.durations["runs"] >= THIN) & self.durations["recipe"].isin(case.recipes)]
        rows = rows.assign(gap=(rows["median"] - rows["standard"]).abs()).sort_values("gap", ascending=False)
        for row in rows[~(rows["gap"] <= (SLOWER * rows["standard"]).clip(lower=LEAST_MINUTES))].itertuples():
            seen = f"{row.tool} runs {row.recipe} in {duration_text(row.median)} ({counted(row.runs, 'run')})"
            if pd.isna(row.standard):
                text = f"{seen}, but is not qualified for it in the recipes table."
            else:
                pace = "slower" if row.median > row.standard else "faster"
                text = f"{seen}: {duration_text(row.gap)} {pace} than its standard."
            found.append(Disagreement(text, partial(_with_duration, case, row.recipe, row.tool, row.median)))
        return found

    def _of_arrivals(self) -> list[Disagreement]:
        """Returns a disagreement for each tool group of other areas whose steps take more or less time than given.

        Those times matter because the lots' arrivals are estimated from them.
        """
        if self._tables.is_learned("routes"):
            return []
        steps = route_steps(self._runs, set(self._fab.case.tool_named))
        steps = steps[~steps["is_ours"] & (steps["runs"] >= THIN)]
        steps = steps.assign(given=[self._given_time(*key) for key in zip(steps["route"], steps["step"], strict=True)])
        found = {}
        for group, own in steps.dropna(subset="given").groupby("tool_group"):
            seen, given = (own["duration"] + own["usual_wait"]).mean(), own["given"].mean()
            if abs(seen - given) > max(LATER * given, LEAST_MINUTES):
                runs, when = counted(own["runs"].sum(), "run"), "later" if seen > given else "earlier"
                text = (
                    f"A step on {group} takes {duration_text(seen)} with its wait ({runs}), and not "
                    f"{duration_text(given)}. So lots arrive {when} than estimated."
                )
                found[Disagreement(text, partial(_with_usual_times, own))] = abs(seen - given) * len(own)
        return sorted(found, key=found.__getitem__, reverse=True)

    def _given_time(self, route: str, step: str) -> float:
        known = self._fab.routes.get(route)
        place = known.place_of(step) if known else None
        outside = known.outside.get(place) if known and place is not None else None
        return float("nan") if outside is None or outside.duration is None else outside.duration + outside.usual_wait


def _with_duration(case: Case, recipe: str, tool: str, minutes: float, tables: Tables) -> Tables:
    return qualify(tables, case, recipe, tool, minutes)[0]


def _with_usual_times(steps: pd.DataFrame, tables: Tables) -> Tables:
    routes, steps = tables.with_all_columns("routes"), steps.set_index(["route", "step"])
    keys = pd.MultiIndex.from_frame(routes[["route", "step"]])
    for name in ("duration", "usual_wait"):
        routes[name] = routes[name].mask(keys.isin(steps.index), steps[name].reindex(keys).map(as_cell).to_numpy())
    return tables.with_frame("routes", routes)
