"""An export as the report of one moment."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from scheduler.live.zone import in_true_time
from scheduler.model.clock import minutes_since
from scheduler.planning.decisions import carried_over
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.dates import LOCAL
from scheduler.reading.schema import SCHEMA
from scheduler.reading.sources import Export


@dataclass(frozen=True)
class Report:
    """An export as the inputs of one moment. `inputs` always have a start, and `now` is `as_of` in minutes from it."""

    inputs: Inputs
    as_of: datetime
    now: float
    overruled: list[str]  # a note for each of the planner's decisions that this report overrules


def report_of(export: Export, start: datetime | None, kept: Inputs, clock: datetime) -> Report:
    """Reads an export as a report.

    The settled warnings and changes of the saved case, `kept`, carry over to it. A report without `as_of` is taken to
    be from the time that its file was written. One without any date counts its minutes from that time.
    """
    tables = replace(export, options=replace(export.options, zone=None)).tables()
    written = export.time_of(tables.source("lots")).replace(microsecond=0)
    tables = in_true_time(tables, export.options.zone or LOCAL, min(written, clock), kept.tables)
    own_start = plan_start(tables, start)
    inputs = Inputs(tables, start, kept.settled, may_be_empty=True)
    has_own_time = own_start is not None and any(text.strip() for text in tables.column("lots", "as_of"))
    inputs = inputs if has_own_time else inputs.following(written)
    if own_start is None and inputs.case.now > 0:  # its minutes count from some time before
        inputs = replace(inputs, start=written - timedelta(minutes=inputs.case.now))
    inputs, overruled = carried_over(kept, inputs, SCHEMA)
    case = inputs.case
    assert case.start is not None
    now = max(minutes_since(case.start, written) if case.taken_at is None else case.taken_at, 0.0)
    return Report(inputs, (case.date_at(now) or written).astimezone(), now, overruled)


def news_in(inputs: Inputs) -> str:
    """Returns a fingerprint that is equal for reports that differ only in when they were taken."""
    frames = inputs.tables.frames
    timeless = frames | {"lots": frames["lots"].drop(columns="as_of", errors="ignore")}
    return Inputs(replace(inputs.tables, frames=timeless)).fingerprint
