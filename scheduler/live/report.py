"""An export as the report of one moment."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from scheduler.analysis.questions import moment_cell
from scheduler.model.case import Case
from scheduler.model.clock import minutes_since
from scheduler.model.errors import InputError
from scheduler.planning.changes import Change, apply_changes
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.cells import parse_moment
from scheduler.reading.sources import Export
from scheduler.reading.tables import Tables


@dataclass(frozen=True)
class Report:
    """`inputs` always have a start. `now` is `as_of` in minutes from that."""

    inputs: Inputs
    as_of: datetime
    now: float


def report_of(export: Export, tables: Tables, start: datetime | None, kept: Inputs) -> Report:
    """`kept` is the saved case, whose settled warnings and changes hold for this report too.

    Without `as_of`, it is as old as its file. Without any date, its minutes count from then.
    """
    written = export.time_of(tables.source("lots")).replace(microsecond=0)
    own_start = plan_start(tables, start)
    written = written.astimezone(own_start.tzinfo) if own_start and own_start.tzinfo else local(written)
    inputs = Inputs(tables, start, kept.settled, may_be_empty=True)
    has_own_time = own_start is not None and any(text.strip() for text in tables.column("lots", "as_of"))
    inputs = inputs if has_own_time else inputs.following(written)
    if own_start is None and inputs.case.now > 0:  # its minutes count from some time before
        inputs = replace(inputs, start=written - timedelta(minutes=inputs.case.now))
    inputs = _with_changes(inputs, kept.changes)
    case = inputs.case
    assert case.start is not None
    now = max(minutes_since(case.start, written) if case.taken_at is None else case.taken_at, 0.0)
    return Report(inputs, (case.date_at(now) or written).astimezone(), now)


def local(moment: datetime) -> datetime:
    """As the fab's systems write it when they give no zone."""
    return moment.astimezone().replace(tzinfo=None)


def _with_changes(inputs: Inputs, changes: Sequence[Change]) -> Inputs:
    """Makes the app's changes again. Drops one whose `end`, `until` or `arrival` has passed, or that no longer fits."""
    for change in _standing(changes, inputs.case):
        last_moment = change.get("end") or change.get("until") or change.get("arrival") or ""
        end = parse_moment(last_moment, inputs.case.start)
        if end is None or end > inputs.case.now:
            with contextlib.suppress(InputError):
                inputs = apply_changes(inputs, [change])[0]
    return inputs


def _standing(changes: Sequence[Change], case: Case) -> list[Change]:
    """A delay becomes a hold, or each report would add it anew. A release lifts the app's holds, never the fab's."""
    found: list[Change] = []
    for change in changes:
        if change["kind"] == "release":
            released = set(change["lots"])
            found = [_without_lots(each, released) if each["kind"] == "hold" else each for each in found]
        elif change["kind"] == "delay":
            for lot in (lot for lot in case.lots if lot.name in change["lots"]):
                until = moment_cell(case, max(lot.arrival, case.now) + change["minutes"])
                found.append({"kind": "hold", "lots": [lot.name], "until": until})
        else:
            found.append(change)
    return [change for change in found if change.get("lots") != []]


def _without_lots(hold: Change, lots: set[str]) -> Change:
    return {**hold, "lots": [lot for lot in hold["lots"] if lot not in lots]}


def news_in(inputs: Inputs) -> str:
    """Equal for reports that differ only in when they were taken."""
    frames = inputs.tables.frames
    timeless = frames | {"lots": frames["lots"].drop(columns="as_of", errors="ignore")}
    return Inputs(replace(inputs.tables, frames=timeless)).fingerprint
