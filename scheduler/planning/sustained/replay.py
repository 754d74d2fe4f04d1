"""Plays a history again, under the dispatch rule and under the planner, and sets both beside what happened."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from scheduler.engine.dispatching.dispatcher import RULES
from scheduler.model.case import Case
from scheduler.model.clock import date_after
from scheduler.model.errors import InputError
from scheduler.model.result import Progress
from scheduler.model.settings import Settings
from scheduler.model.wording import counted
from scheduler.planning.simulating.policies import DISPATCH, REPLAN
from scheduler.planning.simulating.simulation import require_in_range
from scheduler.planning.sustained.fab import Fab, fab_of
from scheduler.planning.sustained.playing import Played, Stage, best_rule, planner_for, play, play_all
from scheduler.planning.sustained.record import Record
from scheduler.planning.sustained.tally import DAY, steps_frame, tally
from scheduler.planning.tasks import Effort
from scheduler.reading.history.learning import learned, log_of
from scheduler.reading.history.log import RunLog
from scheduler.reading.history.naming import named_runs
from scheduler.reading.tables import Tables

ACTUAL = "actual"
POLICIES = ACTUAL, DISPATCH, REPLAN
LONGEST_DAYS = 100


@dataclass(frozen=True)
class Replay:
    """What to replay. `begins` and `until` are minutes of the history, and cover all of it by default.

    `every` is the hours between two plans. Each of the `runs` gives the planner's search another seed.
    """

    begins: float | None = None
    until: float | None = None
    every: float | None = None
    runs: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        require_in_range(self)

    def period(self, log: RunLog) -> tuple[float, float]:
        begins = log.begins if self.begins is None else max(self.begins, 0.0)
        until = log.ends if self.until is None else min(self.until, log.ends)
        if until < begins + 1:
            whole = f"{log.cell(log.begins)} to {log.cell(log.ends)}"
            raise InputError(f"The period to replay is empty. The history runs from {whole}.")
        if until - begins > LONGEST_DAYS * DAY:
            raise InputError(f"A replay covers {LONGEST_DAYS} days at most. Choose a period with --from and --until.")
        return begins, until


@dataclass(frozen=True)
class Replayed:
    """The results of a replay so far. Its period runs from minute 0 to `until`.

    In files without dates, `zero` is the minute here that is their minute 0.

    `steps` has each policy's first run, as `steps_frame` gives it. `tallies` has every run's `tally`, with its
    `policy` and `run`. A policy that has not been played yet is in neither.
    """

    case: Case
    until: float
    zero: float
    every: float
    steps: dict[str, pd.DataFrame]
    tallies: pd.DataFrame
    rule: str = ""
    notes: tuple[str, ...] = ()

    def with_run(self, policy: str, run: int, played: Played) -> "Replayed":
        tallies = pd.concat([self.tallies, played.tally.assign(policy=policy, run=run)], ignore_index=True)
        steps = self.steps | {policy: played.steps} if run == 1 or policy not in self.steps else self.steps
        failed = f"In run {run}, {counted(played.failed_plans, 'report')} gave no plan, and the one before stayed."
        return replace(
            self, steps=steps, tallies=tallies, notes=(*self.notes, failed) if played.failed_plans else self.notes
        )


def replay(tables: Tables, design: Replay, goal: Settings, effort: Effort) -> Iterator[Replayed]:
    """Yields the results so far: after the actual period, after the dispatch rule, and after each planner run."""
    effort.progress(Progress("Reading the history"))
    fab, record, found = _actual(with_routes(tables), design)
    stage = Stage(fab, record.journeys, record, found.until)
    planner = planner_for(stage, goal, design.every)
    yield (found := replace(found, every=planner.every))

    rules = [partial(play, stage, rule) for rule in RULES]
    played = dict(play_all(rules, "Replaying under the dispatch rules", effort))
    if len(played) < len(RULES):
        return
    rule = best_rule({rule: played[index].tally for index, rule in enumerate(RULES)}, goal)
    by_rule = played[RULES.index(rule)]
    yield (found := replace(found.with_run(DISPATCH, 1, by_rule), rule=rule.name))

    planners = [planner.with_seed(design.seed + run) for run in range(design.runs)]
    plays = [partial(play, stage, each) for each in planners]
    for index, run in play_all(plays, "Replaying under the planner", effort):
        yield (found := found.with_run(REPLAN, index + 1, run))


def with_routes(tables: Tables) -> Tables:
    """Returns the tables with routes, which are learned from the history if there is no routes table."""
    return tables if "routes" in tables.frames else learned(tables)


def replay_fab(tables: Tables, design: Replay) -> Fab:
    """Returns the fab for the replayed period.

    No tool is marked down, as the tables describe only the history's end.
    """
    log = log_of(tables)
    begins, until = design.period(log)
    start = date_after(log.start, begins) if log.start else None
    fab = fab_of(tables, start, until - begins, 0.0 if start else log.zero - begins)
    return fab.with_tools(replace(tool, down=False) for tool in fab.case.tools)


def record_of(tables: Tables, fab: Fab, begins: float) -> Record:
    """Returns the history as a `Record` whose minute 0 is the history's minute `begins`."""
    log = log_of(tables)
    runs = named_runs(log, tables)
    fab.require_sound(runs["route"].unique())
    runs[["track_in", "track_out", "ready"]] -= begins
    return Record(runs, fab, log.ends - begins)


def _actual(tables: Tables, design: Replay) -> tuple[Fab, Record, Replayed]:
    log, fab = log_of(tables), replay_fab(tables, design)
    begins, until = design.period(log)
    record, length = record_of(tables, fab, begins), until - begins
    steps = steps_frame(record.actual, fab.case, length)
    if not (steps["start"] >= 0).any():
        raise InputError("No step starts on the area's tools in this period. Check the area and the period.")
    if not any(journey.visits for journey in record.journeys):
        raise InputError(
            "No run in the history fits the case's routes and recipes. Check that they use the same names."
        )
    notes = [f"{counted(count, 'row')} of the history with {reason}." for reason, count in log.passed_over.items()]
    if record.unplanned:
        notes.append(
            f"{counted(record.unplanned, 'run')} in the area were rework, or do not fit the routes and recipes. "
            "The replay leaves them as they were, and counts their time as lost to their tools."
        )
    zero = 0.0 if log.start else log.zero - begins
    empty = Replayed(fab.case, length, zero, 0.0, {}, pd.DataFrame(), notes=tuple(notes))
    return fab, record, empty.with_run(ACTUAL, 1, Played(steps, tally(steps, fab.case, 0.0, length)))
