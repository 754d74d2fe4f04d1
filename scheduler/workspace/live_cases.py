"""The saved cases that `live` keeps current: which process runs each, its status, and which old plans are kept."""

import json
import sqlite3
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime, timedelta

from scheduler.model.clock import minutes_since
from scheduler.model.errors import InputError
from scheduler.model.handover import decode_history, encode_history
from scheduler.model.history import History, Load, Miss
from scheduler.model.result import Result
from scheduler.model.schedule import Schedule
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.tables import Tables
from scheduler.workspace.codec import Json, encode_inputs, encode_result, encode_schedule
from scheduler.workspace.records import DONE, EDIT, REPLAN, SavedCase
from scheduler.workspace.store import EditConflictError, Store, insert, insert_case

OK, STALE, REFUSED, FAILED = "ok", "stale", "refused", "failed"
LIVE_PLAN = "Live plan"
NEWEST_KEPT = 12
# Up to each age, one plan is kept for each such period.
THINNING = (
    (timedelta(days=1), timedelta(hours=1)),
    (timedelta(days=30), timedelta(days=1)),
    (timedelta(days=366), timedelta(days=7)),
)


@dataclass(frozen=True)
class Status:
    """How a live case stands.

    The times are ISO text with an offset. `as_of` is the time of the newest report that the plan is good for.
    `simulated_now` is the clock of a simulated floor, and None on a real one.
    """

    state: str = STALE
    message: str = "There is no plan yet."
    as_of: str | None = None
    planned_at: str | None = None
    simulated_now: str | None = None

    @property
    def now(self) -> datetime:
        return datetime.fromisoformat(self.simulated_now) if self.simulated_now else datetime.now().astimezone()


@dataclass(frozen=True)
class LiveCase:
    case_id: str
    status: Status
    record: str
    is_running: bool

    def history(self, start: datetime | None = None) -> History:
        """Returns the case's history, with minute 0 at `start`.

        A record in format 3 has only the last day's loads and misses.
        """
        data = json.loads(self.record)
        if "history" in data:
            own_start, history = datetime.fromisoformat(data["start"]), decode_history(data["history"])
        else:
            own_start, history = datetime.fromtimestamp(data.get("at", 0), UTC), _history_in_format_3(data)
        return history.shifted(minutes_since(start.astimezone(), own_start)) if start else history


def _history_in_format_3(record: Json) -> History:
    """Converts a record whose times are seconds since 1970 to a history in minutes from its last report."""

    def minutes(seconds: float) -> float:
        return (seconds - record.get("at", 0)) / 60

    loads = [
        Load(minutes(each["at"]), each["followed"], each["short"], tuple(each["waits"]))
        for each in record.get("loads", [])
    ]
    missed = [(*key.rsplit("\n", 1), time) for key, time in record.get("misses", {}).items()]
    misses = [Miss(lot, int(step) if step.isdigit() else 0, minutes(time)) for lot, step, time in missed]
    return History(0.0, minutes(record.get("since", 0)), loads=tuple(loads), misses=tuple(misses))


def claim(store: Store, source: str, name: str) -> str:
    """Claims the source's case for this process, and returns its id.

    The case is created if there is none. Raises `InputError` if another running process has claimed it.
    """
    database = store.database
    with database.transaction() as connection:
        row = connection.execute("SELECT case_id, server FROM live WHERE source = ?", [source]).fetchone()
        if row and row["server"] != database.server and database.is_running(row["server"]):
            raise InputError(f"Another `live` is already running on {source}. Stop that one first.")
        case_id = row["case_id"] if row else insert_case(connection, name, Inputs(Tables())).id
        connection.execute("INSERT OR IGNORE INTO live VALUES (?, ?, '', '{}', '{}')", [case_id, source])
        connection.execute("UPDATE live SET server = ? WHERE case_id = ?", [database.server, case_id])
    return case_id


def live_case(store: Store, case_id: str) -> LiveCase | None:
    with store.database.transaction(writes=False) as connection:
        row = connection.execute("SELECT * FROM live WHERE case_id = ?", [case_id]).fetchone()
    if row is None:
        return None
    return LiveCase(
        case_id, Status(**json.loads(row["status"])), row["record"], store.database.is_running(row["server"])
    )


def is_simulated(store: Store, case_id: str) -> bool:
    live = live_case(store, case_id)
    return bool(live and live.status.simulated_now)


def save_status(store: Store, case_id: str, status: Status) -> None:
    with store.database.transaction() as connection:
        connection.execute("UPDATE live SET status = ? WHERE case_id = ?", [json.dumps(asdict(status)), case_id])


def save_plan(
    store: Store,
    seen: SavedCase,
    followed: str,
    inputs: Inputs,
    old: Schedule,
    result: Result,
    status: Status,
) -> str:
    """Saves the report, its plan and the status in one transaction, and returns the run's id.

    The whole history is kept once, with the case, and each plan has what a replan needs of it. Raises
    `EditConflictError` if someone has changed the case meanwhile, or saved a newer plan than `followed`.
    """
    text, now = json.dumps(encode_inputs(inputs)), datetime.now(UTC).isoformat(timespec="seconds")
    assert result.case.start is not None
    record = {"start": result.case.start.astimezone().isoformat(), "history": encode_history(result.schedule.history)}
    result = replace(result, schedule=result.schedule.forgetting())
    request = {"schedule": encode_schedule(old.forgetting()), "now": result.now, "fresh": True}
    texts = {"settings": result.settings.chosen, "request": request, "result": encode_result(result)}
    values = {column: json.dumps(value) for column, value in texts.items()}
    values |= {"case_id": seen.id, "name": LIVE_PLAN, "kind": REPLAN, "created": now, "status": DONE, "server": ""}
    with store.database.transaction() as connection:
        revise = "UPDATE cases SET revision = revision + 1, inputs = ?, changed = ? WHERE id = ? AND revision = ?"
        is_unchanged = connection.execute(revise, [text, now, seen.id, seen.revision]).rowcount
        if not is_unchanged or _newest_plan(connection, seen.id) != followed:
            raise EditConflictError
        _thin(connection, seen.id)
        stand = json.dumps(asdict(status)), json.dumps(record)
        connection.execute("UPDATE live SET status = ?, record = ? WHERE case_id = ?", [*stand, seen.id])
        return insert(
            connection, "runs", fingerprint=inputs.fingerprint, inputs=text, total=result.total_cycle_time, **values
        )


def newest_plan(store: Store, case_id: str) -> str:
    """The id of the run that the floor is to follow, whoever made it. Empty if there is none.

    A plan from the Solve page is only a trial, as it lacks what earlier reports have shown.
    """
    with store.database.transaction(writes=False) as connection:
        return _newest_plan(connection, case_id)


def _newest_plan(connection: sqlite3.Connection, case_id: str) -> str:
    query = "SELECT id FROM runs WHERE case_id = ? AND kind IN (?, ?) AND status = ? AND total IS NOT NULL"
    row = connection.execute(f"{query} ORDER BY rowid DESC LIMIT 1", [case_id, REPLAN, EDIT, DONE]).fetchone()
    return row["id"] if row else ""


def _thin(connection: sqlite3.Connection, case_id: str) -> None:
    """Deletes the case's surplus live plans. A plan that someone has renamed is kept."""
    query = "SELECT id, created FROM runs WHERE case_id = ? AND name = ? ORDER BY rowid"
    runs = {
        row["id"]: datetime.fromisoformat(row["created"]) for row in connection.execute(query, [case_id, LIVE_PLAN])
    }
    connection.executemany("DELETE FROM runs WHERE id = ?", [[key] for key in surplus(runs, datetime.now(UTC))])


def surplus(runs: dict[str, datetime], now: datetime) -> list[str]:
    """Returns the ids of the runs to delete, from `runs` that are given oldest first.

    The newest `NEWEST_KEPT` are kept, and so is the first of each period in `THINNING`.
    """
    periods, found = set(), []
    for key, created in list(runs.items())[:-NEWEST_KEPT]:
        length = next((length for age, length in THINNING if now - created <= age), None)
        period = length and (length, created.timestamp() // length.total_seconds())
        if period is None or period in periods:
            found.append(key)
        periods.add(period)
    return found
