"""The loop: look at the source, replan if there is news, and publish. Whatever goes wrong, the last good plan stays."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

from scheduler.live.deadline import StoppedError, within_deadline
from scheduler.live.outlets import Folder
from scheduler.live.report import Report, news_in, report_of
from scheduler.live.results_table import publish_table
from scheduler.model.clock import minutes_since
from scheduler.model.errors import InputError, NoPlanError, SourceError, StaleReportError, StorageError
from scheduler.model.garbage import collected_later
from scheduler.model.maintenance import SERVICE
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import counted, duration_text
from scheduler.planning.past.doubts import ADVICE, OLDEST_FRESH_REPORT, CutShortError, Doubts
from scheduler.planning.steady import replan_steadily
from scheduler.reading.sources import Export
from scheduler.workspace import live_cases
from scheduler.workspace.live_cases import FAILED, OK, REFUSED, STALE, Status
from scheduler.workspace.records import SavedCase
from scheduler.workspace.store import EditConflictError, Store

FURTHEST_AHEAD = 50  # minutes; a report from further in the future has the wrong time zone
LONGEST_DELAY = 10  # minutes; if the floor is further behind the plan, it is replanned
SETTLE_SECONDS = 0.5
EDIT_SECONDS = 1.0  # how often to check for an edit in the app
LONGEST_MESSAGE = 600
log = logging.getLogger(__name__)


def wall_clock() -> datetime:
    return datetime.now().astimezone()


@dataclass
class Watch:
    """Keeps the saved case of one `source` current. `export` returns the source's present content."""

    store: Store
    source: str
    name: str
    export: Callable[[], Export]
    settings: Settings
    folder: Folder | None = None
    start: datetime | None = None
    strict: bool = False
    clock: Callable[[], datetime] = wall_clock
    stop: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        self.case_id = live_cases.claim(self.store, self.source, self.name)
        live = live_cases.live_case(self.store, self.case_id)
        self.status = live.status if live else Status()
        self.plan: Result | None = None
        self._plan_id = self._in_folder = self._news = ""
        self._in_table = "", ""  # the plan's id and the `as_of` that were last written to the results table
        self._results_table: str | None = None
        # The time of the last report that was refused as incomplete, and the lots that it lacked.
        self._cut_short: tuple[datetime | None, frozenset[str]] = None, frozenset()
        self._read: tuple[object, Report] | None = None
        self._seen: tuple[str, int] | None = None  # the newest plan and the case's revision at the last look

    def run(self, every: float) -> None:
        """Looks at the source every `every` minutes until it is stopped, and at once after an edit in the app."""
        while not self.stop.is_set():
            due = time.monotonic() + 60 * every
            self.look()
            while time.monotonic() < due and not self.stop.wait(min(EDIT_SECONDS, max(due - time.monotonic(), 0))):
                with contextlib.suppress(StorageError):
                    if self._seen not in (None, self._saved_state()):
                        break

    def look(self) -> None:
        before = self.status
        try:
            with collected_later():
                self._look()
            self._publish_status(before)
            before = self.status
            if self.folder:
                self.folder.catch_up()
        except StoppedError:
            pass
        except EditConflictError:
            self._seen = "", -1  # so the next look comes at once
        except Exception as error:
            self._note(error)
            self._publish_status(before)

    def _saved_state(self) -> tuple[str, int]:
        return live_cases.newest_plan(self.store, self.case_id), self.store.revision(self.case_id)

    def _look(self) -> None:
        self._seen = None
        self.case_id = live_cases.claim(self.store, self.source, self.name)  # anew, if it was deleted in the app
        self._seen, saved = self._saved_state(), self.store.case(self.case_id)
        if saved is None:
            raise EditConflictError
        before = self.plan
        self._follow(self._seen[0])
        try:
            report = self._report(saved)
            if news_in(report.inputs) != self._news or self._is_behind(report):
                self._replan(saved, report)
            self.status = replace(self.status, state=OK, message=self._summary(), as_of=report.as_of.isoformat())
        except (InputError, NoPlanError) as error:
            self._note(error)  # an edit made in the app is still passed on
        self._publish(before)

    def _note(self, error: Exception) -> None:
        state, message = _explained(error)
        self.status = replace(self.status, state=state, message=message[:LONGEST_MESSAGE])

    def _follow(self, run_id: str) -> None:
        """Makes this saved run the plan in force. A person may have made or edited it in the app."""
        if run_id != self._plan_id:
            run = self.store.run(run_id)
            self.plan, self._plan_id = run.result if run else None, run_id
            self._news = news_in(run.inputs) if run and run.result else ""

    def _report(self, saved: SavedCase) -> Report:
        export = within_deadline(lambda _: self._settled_export(), "Reading the report", self.stop)
        self._results_table = export.options.results_table
        key = export.digest, export.written, saved.inputs.changes, saved.inputs.settled
        if self._read is None or self._read[0] != key:
            self._read = key, report_of(export, self.start, saved.inputs, self.clock())
        report = self._read[1]
        age, taken = minutes_since(report.as_of, self.clock()), f"{report.as_of:%d %b %H:%M}"
        if age > OLDEST_FRESH_REPORT:
            raise StaleReportError(f"The newest report is from {taken}. Check that the export still runs.")
        if age < -FURTHEST_AHEAD:
            raise InputError(f"The report is from {taken}, {duration_text(-age)} ahead. Check its time zone.")
        if self.status.as_of and self.plan and minutes_since(report.as_of, self._good_as_of()) > 1:
            raise StaleReportError(f"The report is from {taken}, which is older than the last one.")
        return report

    def _good_as_of(self) -> datetime:
        """Returns the time of the last accepted report, but no later than now.

        Otherwise one report with a wrong clock would make the correct ones after it look stale.
        """
        return min(datetime.fromisoformat(self.status.as_of or ""), self.clock())

    def _settled_export(self) -> Export:
        """Returns the export, and reads it again while a file that was just written may still be growing."""
        export = self.export()
        for _ in range(10):
            ages = [
                time.time() - written.timestamp()
                for name, written in export.written.items()
                if name not in export.frames
            ]
            if not any(0 <= age < SETTLE_SECONDS for age in ages):
                break
            self.stop.wait(SETTLE_SECONDS - min(age for age in ages if age >= 0))
            export, before = self.export(), export
            if export.digest == before.digest:
                break
        return export

    def _is_behind(self, report: Report) -> bool:
        """Whether something should have happened by now, although the report shows nothing new."""
        if self.plan is None or self.plan.case.start is None:
            return True
        plan, now = self.plan.schedule, minutes_since(self.plan.case.start, report.as_of)
        if (plan.now or 0.0) > now + 1:  # someone has replanned from a time that has not come
            return True
        repairs = [tool.available_at for tool in self.plan.case.tools if tool.in_repair and not tool.down]
        batches = [placed.end for placed in (*plan.placements, *plan.others) if placed.running]
        services = [row.end for row in plan.maintenance if row.reason == SERVICE and row.end > (plan.now or 0.0) + 1]
        first_due = min([*repairs, *batches, *services], default=math.inf)
        if first_due <= now + TOLERANCE:  # the list would load a tool that may not be free
            return True
        events = [placed.start for placed in plan.placements if not (placed.running or plan.has_started(placed))]
        deadlines = [lot.steps[0].start_by for lot in report.inputs.case.lots if not lot.running]
        is_pressing = any(time is not None and time < report.now + LONGEST_DELAY for time in deadlines)
        next_load = min(events, default=now if batches else self.plan.now or 0.0)
        return now - next_load > (1 if is_pressing else LONGEST_DELAY)

    def _replan(self, saved: SavedCase, report: Report) -> None:
        case = report.inputs.case
        old = self._in_force(case.start)
        refused_at, missing = self._cut_short
        doubts = Doubts(is_timed=True, missing=missing if refused_at and report.as_of > refused_at else frozenset())
        try:
            result = replan_steadily(case, old, report.now, self.settings, self.stop, doubts)
        except CutShortError as error:
            self._cut_short = report.as_of, error.missing
            raise
        self._cut_short = None, frozenset()
        result = replace(result, notes=(*report.overruled, *result.notes))
        if self.strict and result.case.warnings:
            raise InputError(f"With --strict, a warning is an error. {' '.join(result.case.warnings)}")
        times = {"as_of": report.as_of.isoformat(), "planned_at": self.clock().isoformat(timespec="seconds")}
        status = replace(self.status, state=OK, message="", **times)
        self._plan_id = live_cases.save_plan(self.store, saved, self._plan_id, report.inputs, old, result, status)
        self.plan, self.status, self._news = result, status, news_in(report.inputs)
        self._seen = self._plan_id, saved.revision + 1
        for line in (*(f"Warning: {text}" for text in result.case.warnings), *result.notes):
            log.info(line)

    def _in_force(self, start: datetime | None) -> Schedule:
        """Returns the schedule in force, counted from `start`, with the history that is kept with the case."""
        old = self.plan.schedule.counted_from(start) if self.plan else Schedule(())
        live = live_cases.live_case(self.store, self.case_id)
        if live is None or not live.status.planned_at:
            return old
        kept = live.history(start)
        if not kept.told:  # format 3 kept the rest of the history in the plan
            kept = replace(old.history, since=kept.since, loads=kept.loads, misses=kept.misses)
        return replace(old, history=kept)

    def _summary(self) -> str:
        assert self.plan is not None
        broken = self.plan.kpis.broken_qtls
        parts = [f"{counted(len(self.plan.case.lots), 'lot')} planned", f"{len(self.plan.left_out):,} left out"]
        if broken:
            parts.append(counted(broken, "broken QTL"))
        return ", ".join(parts) + "."

    def _publish(self, before: Result | None) -> None:
        """Writes a new plan to the folder and the results table. A write that fails is tried again at the next look."""
        if self.plan and self.folder and self._in_folder != self._plan_id:
            old = before.schedule.counted_from(self.plan.case.start) if before else Schedule(())
            self.folder.publish(self.plan, old, self.status)
            self._in_folder = self._plan_id
        if (
            self.plan
            and self._results_table
            and self.status.as_of
            and self._in_table != (self._plan_id, self.status.as_of)
        ):
            write = partial(publish_table, self._results_table, self.plan, datetime.fromisoformat(self.status.as_of))
            within_deadline(write, f"Writing the table {self._results_table}", self.stop)
            self._in_table = self._plan_id, self.status.as_of

    def _publish_status(self, before: Status) -> None:
        if replace(self.status, as_of=None) != replace(before, as_of=None):
            log.info("%s: %s", self.status.state, self.status.message)
        with contextlib.suppress(OSError):
            if self.folder:
                self.folder.tell(self.status)
        with contextlib.suppress(StorageError):
            live_cases.save_status(self.store, self.case_id, self.status)


def _explained(error: Exception) -> tuple[str, str]:
    message = str(error).replace(ADVICE, "It is believed if the next report agrees.")
    if isinstance(error, StaleReportError):
        return STALE, message
    if isinstance(error, SourceError | StorageError | NoPlanError) or isinstance(error.__cause__, OSError):
        return FAILED, message
    if isinstance(error, InputError):
        return REFUSED, message
    if isinstance(error, OSError):
        return FAILED, f"{error.filename or 'The output folder'} cannot be written: {error.strerror}."
    log.exception("Please report this as a bug.")
    return FAILED, f"{type(error).__name__}: {error}. Please report this as a bug."
