"""Carries a planner's decisions over to a new report, by making each again in the tables that the report replaces.

The app's uploads and `live` both use this. Each decision that a report overrules gets a note.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from scheduler.model.case import FINISHED, Case
from scheduler.model.errors import InputError
from scheduler.model.wording import listed
from scheduler.planning.changes import (
    DOWNTIME_DETAILS,
    DUE_IN,
    SENTENCE,
    Change,
    apply_changes,
    moment_cell,
)
from scheduler.planning.qtls import with_shared_routes
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.cells import parse_moment

TABLES_OF = {"tool_down": ["downtime"], "maintenance": ["downtime"], "qtls": ["lots", "routes", "qtls"]}
TABLES_OF |= {"route_qtl": ["routes", "qtls"], "downtime_row": ["downtime"]}
TABLES_OF |= {kind: ["lots"] for kind in ("add_lot", "hot", "delay", "hold", "release", "lot_cell")}


def carried_over(old: Inputs, new: Inputs, replaced: Collection[str]) -> tuple[Inputs, list[str]]:
    """Returns `new` with the decisions of `old` made again in the `replaced` tables, and notes on any overruled."""
    # A table that comes back as it was, such as from a download, has the decisions already.
    replaced = [name for name in replaced if name == "lots" or old.tables.cells(name) != new.tables.cells(name)]
    tables, due_for_qtls = new.tables, set(replaced)
    if "routes" in replaced and "lots" not in replaced and "lots" in tables.frames:
        tables = with_shared_routes(tables)  # a lot's own copy of its route is gone
        due_for_qtls |= set() if tables is new.tables else {"lots"}
    changes = []
    for change in _in_lasting_form(old):
        due = {*change.get(DUE_IN, ()), *(due_for_qtls if change["kind"] == "qtls" else replaced)}
        due &= set(TABLES_OF.get(change["kind"], due))
        changes.append({**change, DUE_IN: sorted(due)} if due else change)
    return made_again(replace(new, tables=tables, changes=tuple(changes))) if changes else (new, [])


def left_behind(old: Inputs, new: Inputs) -> list[Change]:
    """Returns the decisions of another case that `new` lacks, and that would still apply to it."""
    made = {change[SENTENCE] for change in new.changes}
    others = (change for change in _in_lasting_form(old) if change[SENTENCE] not in made)
    return [change for change in others if _as_it_stands(change, new.case)[0]]


def sentences_of(changes: Iterable[Change]) -> str:
    return "; ".join(dict.fromkeys(change[SENTENCE] for change in changes))


def made_again(inputs: Inputs) -> tuple[Inputs, list[str]]:
    """Makes the changes that are due, and returns the new inputs with a note for each change that is overruled.

    If the case has problems, nothing is done, and the changes stay due.
    """
    if not any(DUE_IN in change for change in inputs.changes) or inputs.problems:
        return inputs, []
    reported, notes, kept = inputs.case, list[str](), list[Change]()
    for change in inputs.changes:
        if DUE_IN not in change:
            kept += [] if _has_ended(change, reported) else [change]
            continue
        standing, note = _as_it_stands(change, reported)
        notes += [note] if note else []
        if standing:
            try:
                inputs, made = _made_in(inputs, standing, change[DUE_IN])
                kept.append(made)
            except InputError as error:
                notes.append(f"No longer in force: {change[SENTENCE]}. {error.__cause__}")
    return replace(inputs, changes=tuple(kept)), notes


def _made_in(inputs: Inputs, change: Change, tables: Collection[str]) -> tuple[Inputs, Change]:
    """Makes the change in `tables` only, since the others have it already.

    Returns the inputs and the change as made.
    """
    changed = apply_changes(inputs, [{name: value for name, value in change.items() if name != DUE_IN}])[0]
    made, before = changed.changes[-1], inputs.tables.frames
    untouched = {name: frame for name, frame in before.items() if name not in tables}
    if any(changed.tables.frames[name] is not frame for name, frame in untouched.items()):
        changed = replace(changed, tables=replace(changed.tables, frames=changed.tables.frames | untouched))
    return changed, made


def _in_lasting_form(old: Inputs) -> Iterator[Change]:
    """Yields the changes in a form that can be made again in every report.

    A delay becomes a hold, or each report would add it anew. A release lifts the planner's own earlier holds.
    """
    for number, change in enumerate(old.changes):
        later = old.changes[number + 1 :]
        if change["kind"] == "delay":
            lots = [] if old.problems else [lot for lot in old.case.lots if lot.name in change["lots"]]
            holds = [{"lots": [lot.name], "until": moment_cell(old.case, lot.arrival)} for lot in lots]
            yield from ({"kind": "hold", **hold, SENTENCE: change[SENTENCE]} for hold in holds)
        elif change["kind"] == "hold":
            released = {lot for each in later if each["kind"] == "release" for lot in each["lots"]}
            if still_held := [lot for lot in change["lots"] if lot not in released]:
                yield {**change, "lots": still_held}
        else:
            yield change


def _has_ended(change: Change, case: Case) -> bool:
    end = parse_moment(change.get("end") or change.get("until") or "", case.start)
    details = dict(zip(DOWNTIME_DETAILS, change.get("details", ()), strict=False))
    repeats = bool(change.get("days") or details.get("every"))
    return end is not None and end <= case.now and not repeats


def _as_it_stands(change: Change, case: Case) -> tuple[Change | None, str]:
    """Returns the part of the change that still applies, or None, and a note on any part that the report overrules."""
    kind, sentence = change["kind"], change[SENTENCE]
    present = case.listed_lots - {each.lot for each in case.left_out if each.kind == FINISHED}
    if _has_ended(change, case):
        return None, ""
    if kind == "release":  # the fab's own hold is never lifted by an old decision
        held = [lot for lot in change["lots"] if lot in case.on_hold]
        return None, f"The report has {listed(held)} on hold, which overrules your release." if held else ""
    if kind == "add_lot" and change["name"] in present:
        return {"kind": "hot", "lot": change["name"]}, ""
    if kind == "add_lot" and (parse_moment(change["arrival"], case.start) or 0.0) < case.now:
        return None, f"No longer in force: {sentence}. It is past that time, and the report lacks it."
    field = "names" if change.get("scope") == "lot" else "lots"
    lots = [change["lot"]] if "lot" in change else change.get(field, [])
    gone, staying = [lot for lot in lots if lot not in present], [lot for lot in lots if lot in present]
    if not gone:
        return change, ""
    if not staying:
        return None, f"No longer in force: {sentence}. By the report, {listed(gone)} has left the area."
    for_the_rest = {**change, field: staying}
    return for_the_rest, f"{listed(gone)} has left the area. For the others it stays: {sentence}."
