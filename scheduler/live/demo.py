"""The sample fab, played at speed on the simulated floor. Its reports take the same path as a real fab's."""

import threading
from dataclasses import replace
from datetime import datetime

import pandas as pd

from scheduler.analysis.questions import moment_cell
from scheduler.engine.warmup import warm_up
from scheduler.live.watch import Watch
from scheduler.model.benches import find_benches
from scheduler.model.lot import Lot
from scheduler.model.schedule import Schedule
from scheduler.model.settings import USUAL_VARIATION, Settings
from scheduler.planning.simulating.policies import Following, run
from scheduler.planning.simulating.simulated_floor import Conditions, SimulatedFloor
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.sheets import files_at
from scheduler.reading.sources import Export
from scheduler.samples.catalogue import FAB, SAMPLE_FOLDER, sample_tables
from scheduler.workspace import live_cases
from scheduler.workspace.store import Store

SOURCE, NAME = "the simulated floor", "Simulated fab"
MINUTES_PER_REPORT = 10
PAUSE_SECONDS = 2.0
REPAIR_MINUTES = 6 * 60
CONDITIONS = Conditions(spread=USUAL_VARIATION / 100, arrival_error=10)
SETTINGS = Settings(time_limit=0.3, workers=1, variation=USUAL_VARIATION, set_aside=True)


class Dispatcher(Following):
    """Loads what the list says, and leaves the replanning to `live`."""

    def review(self) -> None:
        pass


class Demo:
    """It starts afresh each time, in place of the last one's saved case."""

    def __init__(self, store: Store, settings: Settings = SETTINGS) -> None:
        self._tables, self._files = sample_tables(FAB), files_at(SAMPLE_FOLDER / FAB)
        case = Inputs(self._tables).case
        self.floor = SimulatedFloor(case, CONDITIONS, (0, 0))
        self.furnaces = [tool.name for tool in case.tools if tool.name not in find_benches(case)]
        self._dispatcher, self._to_break = Dispatcher(self.floor, Schedule(()), settings), list[str]()
        self._followed: object = None
        store.delete("cases", live_cases.claim(store, SOURCE, NAME))
        self.watch = Watch(store, SOURCE, NAME, self._export, settings, clock=self._clock)
        self._set_status(message="The first plan is being made.")
        self._thread = threading.Thread(target=self._play, name="demo", daemon=True)

    @property
    def is_playing(self) -> bool:
        return self._thread.is_alive() and not self.watch.stop.is_set()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self.watch.stop.set()
        self._thread.join()

    def break_down(self, tool: str) -> None:
        """From any thread. It happens just before the next report."""
        self._to_break.append(tool)

    def _play(self) -> None:
        warm_up()
        while not self.floor.is_done and self.watch.store.revision(self.watch.case_id):
            self.step()
            if self.watch.stop.wait(PAUSE_SECONDS):
                break
        self._set_status(state=live_cases.STALE, message="The simulation has ended.")

    def step(self) -> None:
        """One report and its plan, and the floor's work until the next."""
        floor, watch = self.floor, self.watch
        while self._to_break:
            if (tool := floor.tools[self._to_break.pop()]) not in floor.broken:
                floor.failure[tool] = floor.now, floor.now + REPAIR_MINUTES
                floor.advance_to(floor.now)
        watch.status = replace(watch.status, simulated_now=self._clock().isoformat())
        watch.look()
        if watch.plan and watch.plan is not self._followed:
            self._followed = watch.plan
            self._dispatcher.follow(watch.plan.schedule.counted_from(floor.case.start))
        run(floor, self._dispatcher, until=floor.now + MINUTES_PER_REPORT)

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
        tools = frames["tools"].assign(last_recipe=[tool.last_recipe for tool in case.tools])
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
