"""The sample fab, played at speed on the simulated floor. Its reports take the same path as a real fab's."""

import threading
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import pandas as pd

from scheduler.analysis.breakdown import Recovery, recovery
from scheduler.engine.dispatching.dispatcher import RULES
from scheduler.engine.warmup import warm_up
from scheduler.live.watch import Watch
from scheduler.model.benches import find_benches
from scheduler.model.case import Case, Downtime
from scheduler.model.errors import InputError
from scheduler.model.lot import Lot
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.model.settings import USUAL_VARIATION, Settings
from scheduler.planning.changes import moment_cell
from scheduler.planning.simulating.chance import Conditions
from scheduler.planning.simulating.policies import ByRule, Following, run
from scheduler.planning.simulating.simulated_floor import SimulatedFloor
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.sheets import files_at
from scheduler.reading.sources import Export
from scheduler.samples.catalogue import FAB, SAMPLE_FOLDER, sample_tables
from scheduler.workspace import live_cases
from scheduler.workspace.store import Store

SOURCE, NAME = "the simulated floor", "Simulated fab"
MINUTES_PER_REPORT = 15
ENDED = "The simulation has ended."
PAUSE_SECONDS, READING_SECONDS = 1.0, 6.0  # after a report, and after a breakdown
REPAIR_MINUTES = 6 * 60
CONDITIONS = Conditions(spread=USUAL_VARIATION / 100, arrival_error=10)
SETTINGS = Settings(time_limit=0.3, workers=1, variation=USUAL_VARIATION, set_aside=True)


class Operator(Following):
    """Loads what the list says, and leaves the replanning to `live`."""

    def review(self) -> None:
        pass


@dataclass(frozen=True)
class Score:
    """How a floor has done so far. `waited` is the minutes that all its lots have waited, added up."""

    waited: float
    misses: int
    short_runs: int
    missed_lots: list[str]

    @classmethod
    def of(cls, floor: SimulatedFloor) -> "Score":
        missed_lots = [lot for lot, misses in floor.misses.items() if misses]
        return cls(floor.waited, sum(floor.misses.values()), floor.short_runs, missed_lots)

    @property
    def cost(self) -> float:
        return self.waited + SETTINGS.short_run_cost * (self.misses + self.short_runs)


@dataclass(frozen=True)
class Breakdown:
    """A tool's breakdown in the demo. `recovery` is None until the planner has replanned around it."""

    tool: str
    start: datetime
    end: datetime
    recovery: Recovery | None = None


def with_breakdowns(case: Case, breakdowns: list[Breakdown]) -> Case:
    """Returns the case with the breakdowns as downtime, for a chart."""
    tools = dict(case.tool_named)
    for each in breakdowns:
        stop = Downtime(case.minutes_at(each.start) or 0.0, case.minutes_at(each.end) or 0.0, "Breakdown")
        tools[each.tool] = replace(tools[each.tool], downtime=(*tools[each.tool].downtime, stop))
    return replace(case, tools=tuple(tools.values()))


@dataclass(frozen=True)
class Scene:
    """What the demo's page shows at one moment. `rule` is the score of the dispatch rule that has done best so far."""

    plan: Result
    clock: datetime
    planner: Score
    rule: Score
    minutes_played: float


class Demo:
    """One playing of the sample fab.

    It deletes the saved case of the previous demo, and starts afresh. Each dispatch rule runs a floor of its own beside
    the planner's, with the same lots, delays and breakdowns.
    """

    def __init__(self, store: Store, settings: Settings = SETTINGS) -> None:
        self._tables, self._files = sample_tables(FAB), files_at(SAMPLE_FOLDER / FAB)
        case = Inputs(self._tables).case
        self.floor, *twins = (SimulatedFloor(case, CONDITIONS, (0, 0)) for _ in range(1 + len(RULES)))
        self._rivals = {twin: ByRule(twin, rule, settings.objective) for twin, rule in zip(twins, RULES, strict=True)}
        self.furnaces = [tool.name for tool in case.tools if tool.name not in find_benches(case)]
        self._operator = Operator(self.floor, Schedule(()), settings)
        self.scene: Scene | None = None
        self.breakdowns: list[Breakdown] = []
        store.delete("cases", live_cases.claim(store, SOURCE, NAME))
        self.watch = Watch(store, SOURCE, NAME, self._export, settings, clock=self._clock)
        self._set_status(message="The first plan is being made.")
        self._thread, self._woken = threading.Thread(target=self._play, name="demo", daemon=True), threading.Event()

    @property
    def is_playing(self) -> bool:
        return self._thread.is_alive() and not self.watch.stop.is_set()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self.watch.stop.set()
        self._woken.set()
        self._thread.join()

    def break_down(self, tool: str) -> None:
        """Breaks the tool now, or raises `InputError` if it is broken already.

        Any thread may call this. The floor stands still until the planner has replanned.
        """
        now = self._clock()
        if any(each.tool == tool and each.end > now for each in self.breakdowns):
            raise InputError(f"{tool} is broken already.")
        self.breakdowns.append(Breakdown(tool, now, now + timedelta(minutes=REPAIR_MINUTES)))
        self._woken.set()

    def as_it_ran(self) -> tuple[Case, Schedule]:
        """Returns what the planner's floor has run, and its case with the breakdowns."""
        lots = tuple(state.lot for state in self.floor.lots.values())  # with any steps that they were sent back to
        return with_breakdowns(replace(self.floor.case, lots=lots), self.breakdowns), self.floor.executed()

    def _play(self) -> None:
        warm_up()
        try:
            while not (self.floor.is_done or self.watch.stop.is_set()):
                if not self.watch.store.revision(self.watch.case_id):  # the case was deleted in the app
                    break
                self._woken.clear()
                has_answered = self.step()
                self._woken.wait(READING_SECONDS if has_answered else PAUSE_SECONDS)
        finally:
            self._set_status(state=live_cases.STALE, message=ENDED)

    def step(self) -> bool:
        """Applies a new breakdown, or else runs the floors until the next report, and then plans that report.

        Returns whether there was a breakdown.
        """
        watch, before = self.watch, self.watch.plan
        unanswered = [index for index, each in enumerate(self.breakdowns) if each.recovery is None]
        new = unanswered[0] if unanswered and before else None
        if new is not None:
            for floor in (self.floor, *self._rivals):
                floor.break_down(self.breakdowns[new].tool, REPAIR_MINUTES)
        elif before:
            self._work_on()
        watch.status = replace(watch.status, simulated_now=self._clock().isoformat())
        watch.look()
        if watch.plan is None:
            return False
        if watch.plan is not before:
            self._operator.follow(watch.plan.schedule.counted_from(self.floor.case.start))
        best_rule = min(map(Score.of, self._rivals), key=lambda score: score.cost)
        self.scene = Scene(
            watch.plan, self._clock(), Score.of(self.floor), best_rule, self.floor.now - self.floor.case.now
        )
        if new is not None and before:
            self.breakdowns[new] = self._answered(self.breakdowns[new].tool, before, watch.plan)
        return new is not None

    def _work_on(self) -> None:
        until = self.floor.now + MINUTES_PER_REPORT
        run(self.floor, self._operator, until)
        for twin, rule in self._rivals.items():
            run(twin, rule, until)

    def _answered(self, tool: str, before: Result, after: Result) -> Breakdown:
        now = self._clock()
        repaired = (after.now or 0.0) + REPAIR_MINUTES
        return Breakdown(tool, now, now + timedelta(minutes=REPAIR_MINUTES), recovery(before, after, tool, repaired))

    def _set_status(self, **fields: str) -> None:
        self.watch.status = replace(self.watch.status, simulated_now=self._clock().isoformat(), **fields)
        live_cases.save_status(self.watch.store, self.watch.case_id, self.watch.status)

    def _clock(self) -> datetime:
        return datetime.fromisoformat(moment_cell(self.floor.case, self.floor.now)).astimezone()

    def _export(self) -> Export:
        """The sample's own files, with the lots and tools as they are now."""
        case, frames = self.floor.report(), self._tables.frames
        lots = []
        for row in frames["lots"].to_dict("records"):
            if lot := case.lot_named.get(row["lot"]):
                lots.append(row | self._position(lot))
            elif row["lot"] in case.on_hold:
                lots.append(row | {"state": "hold", "tool": "", "since": ""})
        tools = frames["tools"].assign(
            last_recipe=[tool.last_recipe for tool in case.tools],
            wear=[tool.wear for tool in case.tools],
            contamination=[tool.level for tool in case.tools],
        )
        repairs = [
            {"tool": tool.tool.name, "reason": "Breakdown"}
            | {
                end: moment_cell(case, time)
                for end, time in zip(("start", "end"), self.floor.failure[tool], strict=True)
            }
            for tool in self.floor.broken
        ]
        downtime = pd.DataFrame(frames["downtime"].to_dict("records") + repairs)
        report = pd.DataFrame(lots, columns=frames["lots"].columns).assign(as_of=moment_cell(case, case.now))
        changed = {"lots": report, "tools": tools, "downtime": downtime}
        return Export(self._files, frames=changed, written={"lots": self._clock()})

    def _position(self, lot: Lot) -> dict[str, str]:
        ended = dict(lot.ended).get(lot.done[-1].number) if lot.done else None
        tool, since = lot.running or ("", ended)
        return {
            "step": str(lot.steps[0].number),
            "state": "running" if lot.running else "waiting",
            "tool": tool,
            "since": "" if since is None else moment_cell(self.floor.case, since),
            "arrival": moment_cell(self.floor.case, lot.arrival),
        }
