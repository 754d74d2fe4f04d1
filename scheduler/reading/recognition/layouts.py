"""The layouts in which systems export a table, each turned into ours: one header row, then a row per record.

`FORMS` lists them in the order in which they are tried. Each leaves a table alone that is not in its form.
"""

import re
from collections.abc import Iterator

from scheduler.model.limits import MOST_STEPS, require_at_most
from scheduler.model.lot import FULL_LOT
from scheduler.reading.cells import NO, UNIT_MINUTES, YES, parse_number
from scheduler.reading.dates import date_parts
from scheduler.reading.recognition.draft import Draft
from scheduler.reading.recognition.headings import (
    HEADING_UNITS,
    MAPPED,
    match_headings,
    split_unit,
    squeezed,
)
from scheduler.reading.recognition.spelling import PLACEHOLDERS
from scheduler.reading.recognition.time_layouts import date_and_time_apart, downtime_lengths, time_in_title, whole_days
from scheduler.reading.schema import DURATION, NAME

_RULE = re.compile(r"[-=_+*|─ ]{2,}|-")
_FOOTER = re.compile(
    r"\(?\d+ (?:rows?|records?)(?:\(s\))?(?: affected| selected| returned)?\)?\.?|(?:grand |sub-? ?)?totals?\b.*"
    r"|sum(?:me)?:?|gesamt.*|[合总總][计計]:?|\W*end of \w+\W*|page \d+.*"
    r"|(?:report )?(?:generated|printed|exported|created)\b.*"
    r"|(?:completion time|elapsed|(?:row|record) count|count|records|rows) ?:.*",
    re.IGNORECASE,
)
_TITLE_UNIT = re.compile(r"(?:\bin |[(\[]|units?: ?)(hours|hrs?|h|seconds|secs?|days)\b", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:step|op)[ _]?(\d+)[ _:-]*(.+)|(.+?)[ _#-]*(?:step[ _]?)?(\d+)( ?[(\[].*)?", re.IGNORECASE)
_UNIT_HEADING = re.compile(r"(.*?)(?:units?|uom)")
SIDE_BY_SIDE = ("recipe", "tool_group", "qtl", "qtl_to_step", "transfer", "min_wait", "start_by", "when_late")
# By table: headings of yes-or-no columns, the column that they set, and its value for yes and for no.
FLAGS = {
    "tools": [
        ("available isavailable up isup active enabled online inservice", "state", "", "down"),
        ("down isdown offline disabled inhibited blocked", "state", "down", ""),
    ],
    "recipes": [("inhibit inhibited disabled blocked disqualified locked", "qualified", "N", "")],
}


def _decorations(draft: Draft) -> None:
    """Empty the rows that are not data: lines of dashes, totals, footers, and repeats of the header."""
    names = list(draft.of_kind(NAME))
    for row in draft.rows:
        cells = [cell for cell in row if cell]
        is_rule = cells and all(_RULE.fullmatch(cell) for cell in cells)
        is_footer = cells and _FOOTER.fullmatch(cells[0]) and sum(bool(row[at]) for at in names) < 2
        if is_rule or is_footer or row == draft.headings:
            draft.footers += [" ".join(cells)] if is_footer else []
            row[:] = [""] * len(row)
    if draft.footers:
        draft.note(f"the line “{draft.footers[0]}” is not data, and is skipped")


def _row_of_units(draft: Draft) -> None:
    for row in (*draft.above[-1:], *[row for row in draft.rows[:2] if any(row)][:1]):
        units = {at: cell.lower().strip("()[]. ").removeprefix("in ") for at, cell in enumerate(row) if cell}
        others = {"", "-", "lots", "wafers", "pcs", "unit", "units", "text", "date", "datetime", "#", "no"}
        if set(units.values()) & set(HEADING_UNITS) and set(units.values()) <= {*HEADING_UNITS, *others}:
            for at, unit in units.items():
                is_unit = unit in HEADING_UNITS or unit == "wafers"
                if is_unit and at < len(draft.headings) and squeezed(draft.headings[at]) != unit:
                    draft.headings[at] += f" ({unit})"
            row[:] = [""] * len(row)


def _matrix(draft: Draft) -> None:
    """Unfold a matrix of recipes against tools, or of setups between recipes, into a row per pair."""
    matches = draft.matches()
    found = {match.column: at for at, match in matches.items()}
    label = next((at for at in range(len(draft.headings)) if draft.filled(at)), 0)
    across = {
        at: name for at, name in enumerate(draft.headings) if squeezed(name) and at not in matches and at != label
    }
    if not across:
        return
    corner = draft.headings[label]
    unit = f" ({unit})" if (unit := split_unit(corner)[1]) in HEADING_UNITS else ""
    if draft.table == "setups" and "duration" not in found and set(across.values()) & set(draft.filled(label)):
        ends = ["to_recipe", "from_recipe"] if squeezed(corner).startswith("to") else ["from_recipe", "to_recipe"]
        draft.unfold(
            [*ends, f"duration{unit}"],
            lambda row: (
                [row[label], name, row[at]]
                for at, name in across.items()
                if row[at].lower() not in ("", "x", *PLACEHOLDERS)
                and (name != row[label] or parse_number(row[at]) != 0)
            ),
        )
        draft.note(f"read as a matrix, with {ends[0]} down the side")
    elif draft.table == "recipes" and not {"recipe", "tool"} <= found.keys():
        cells = {cell.lower() for at in across for cell in draft.filled(at)}
        is_flags = cells <= YES | NO
        if not cells or is_flags != ("duration" in found) or not (is_flags or all(cell[0].isdigit() for cell in cells)):
            return
        side = "tool" if "tool" in found or squeezed(corner).startswith(("tool", "eq", "machine")) else "recipe"
        label = found.get(side, label)
        kept = [at for at in matches if at != label]
        headings = [side, "recipe" if side == "tool" else "tool", *(draft.headings[at] for at in kept)]

        def pairs_in(row: list[str]) -> Iterator[list[str]]:
            for at, name in across.items():
                if row[at].lower() not in ("", *NO, *PLACEHOLDERS):
                    pair = [row[label], name, *(row[other] for other in kept)]
                    yield pair if is_flags else [*pair, row[at]]

        draft.unfold(headings if is_flags else [*headings, f"duration{unit}"], pairs_in)
        draft.note(f"read as a matrix, with each {side} down the side")


def _steps_side_by_side(draft: Draft) -> None:
    """Unfold headings such as `recipe 1`, `qtl 1` and `recipe 2` into a row per step."""
    if draft.table not in ("lots", "routes") or draft.position("recipe") is not None:
        return
    steps: dict[int, dict[str, int]] = {}
    units: dict[int, str] = {}
    for at, heading in enumerate(draft.headings):
        if found := _NUMBERED.fullmatch(heading):
            stem = found[2] or found[3] + (found[5] or "")
            match = match_headings(["recipe" if squeezed(stem) == "step" else stem], draft.table, draft.mapped).get(0)
            if match and match.column in SIDE_BY_SIDE:
                steps.setdefault(int(found[1] or found[4]), {})[match.column] = at
                units[at] = match.unit if match.unit in UNIT_MINUTES else ""
    if not steps or not all("recipe" in step for step in steps.values()) or draft.position("step") is not None:
        return
    filled = sum(bool(row[step["recipe"]]) for row in draft.rows for step in steps.values())
    require_at_most(draft.source, "steps", filled, MOST_STEPS)
    columns = [name for name in SIDE_BY_SIDE if any(name in step for step in steps.values())]
    shared = [at for at in range(len(draft.headings)) if at not in units]

    def records(row: list[str]) -> Iterator[list[str]]:
        for number, step in sorted(steps.items()):
            own = [_with_unit(row[step[name]], units[step[name]]) if name in step else "" for name in columns]
            if any(cell.lower() not in ("", *PLACEHOLDERS) for cell in own) or number == min(steps):
                yield [*(row[at] for at in shared), str(number), *own]

    draft.unfold([*(draft.headings[at] for at in shared), "step", *columns], records)
    draft.note("read with each lot's steps side by side")


def _with_unit(cell: str, unit: str) -> str:
    return f"{cell} {unit}" if unit and re.fullmatch(r"[\d.,' ]+", cell) else cell


def _unit_columns(draft: Draft) -> None:
    """Move a column of units into the durations: `qtl_unit` into that column, and a plain `unit` into all."""
    for at in reversed(range(len(draft.headings))):
        found = _UNIT_HEADING.fullmatch(squeezed(draft.headings[at]))
        if not found or not any(cell.lower().rstrip(".") in UNIT_MINUTES for cell in draft.filled(at)):
            continue
        named, timed = match_headings([found[1]], draft.table, draft.mapped).get(0), draft.of_kind(DURATION)
        targets = [
            place
            for place, match in timed.items()
            if (named and match.column == named.column) or found[1] in ("", "time")
        ]
        for row in draft.rows if targets else ():
            for place in targets:
                row[place] = _with_unit(row[place], row[at])
        if targets:
            draft.note(f"“{draft.headings[at]}” gives each row's unit")
            draft.drop(at)


def _title_with_unit(draft: Draft) -> None:
    title = next(filter(None, (_TITLE_UNIT.search(" ".join(row)) for row in draft.above)), None)
    bare = [
        m.column for at, m in draft.of_kind(DURATION).items() if not m.unit and any(map(parse_number, draft.filled(at)))
    ]
    if title and bare:
        draft.warn(f"the title speaks of {title[1]}, but {bare[0]} is read as minutes. Head it like “{bare[0]} (h)”")


def _ticked_qualifications(draft: Draft) -> None:
    at = draft.position("qualified") if draft.table == "recipes" else None
    blank_rows = [] if at is None else [row for row in draft.rows if any(row) and not row[at]]
    marks = set() if at is None else {cell.lower() for cell in draft.filled(at)}
    if at is not None and blank_rows and marks in ({"x"}, {"✓"}):
        for row in blank_rows:
            row[at] = "N"
        draft.note("a row without a tick qualifies nothing")
    elif blank_rows and marks and marks <= YES:
        draft.warn("some rows are marked as qualified, and those without a mark count too. Write N where they do not")


def _flags(draft: Draft) -> None:
    for names, column, if_yes, if_no in FLAGS.get(draft.table, ()):
        for at in reversed(range(len(draft.headings))):
            heading, cells = draft.headings[at], {cell.lower() for cell in draft.filled(at)}
            match = draft.matches().get(at)
            is_timed = match is not None and (match.rank == MAPPED or cells == {"0"})
            if squeezed(heading) not in names.split() or not cells or not cells <= YES | NO or is_timed:
                continue
            if match and cells <= {"0", "1"}:
                draft.warn(f"“{heading}” is read as yes or no, so 0 is down. If it is a time, head it available_at")
            values = [
                if_yes if row[at].lower() in YES else if_no if row[at].lower() in NO else "" for row in draft.rows
            ]
            draft.drop(at)
            if draft.position(column) is None:
                draft.add(column, [""] * len(values))
            target = draft.position(column) or 0
            for row, value in zip(draft.rows, values, strict=True):
                row[target] = value or row[target]
            draft.note(f"“{heading}” sets {column}")


def _capacity_in_wafers(draft: Draft) -> None:
    for at, heading in enumerate(draft.headings if draft.table == "tools" else ()):
        stem, unit = split_unit(heading)
        match = match_headings([stem], "tools", {}).get(0)
        if unit == "wafers" and match and match.column == "capacity" and draft.position("max_wafers") is None:
            draft.headings[at] = "max_wafers"
    if (
        draft.table == "tools"
        and draft.position("capacity") is None
        and (most := draft.position("max_wafers")) is not None
    ):
        wafers = [parse_number(row[most]) for row in draft.rows]
        draft.add("capacity", [str(max(int(min(count, 1e9)) // FULL_LOT, 1)) if count else "" for count in wafers])
        draft.note(f"the capacity in lots is that in wafers over {FULL_LOT}")


def _tool_or_group(draft: Draft) -> None:
    """In a recipes table with both a tool and a group column, give a row that names no tool its group."""
    places = [
        at
        for at, match in sorted(draft.matches(rivals=True).items(), key=lambda pair: pair[1].rank)
        if match.column == "tool"
    ]
    if draft.table == "recipes" and len(places) == 2:
        for row in draft.rows:
            row[places[0]] = row[places[0]] or row[places[1]]


def _sequence_as_step(draft: Draft) -> None:
    if draft.table == "routes" and draft.position("step") is None and (at := draft.position("sequence")) is not None:
        draft.note(f"“{draft.headings[at]}” is step")
        draft.headings[at] = "step"


def _downtime_without_header(draft: Draft) -> None:
    first = draft.headings
    if (
        draft.table == "downtime"
        and len(first) >= 3
        and all(date_parts(c) or parse_number(c) is not None for c in first[1:3])
    ):
        draft.rows.insert(0, first)
        draft.numbers.insert(0, len(draft.above) + 1)
        draft.headings = ["tool", "start", "end", "reason", *[""] * len(first)][: len(first)]
        draft.warn("it has no header, and is read as tool, start, end and reason")


FORMS = (
    _downtime_without_header,
    _sequence_as_step,
    _decorations,
    _row_of_units,
    _matrix,
    _steps_side_by_side,
    _unit_columns,
    _title_with_unit,
    date_and_time_apart,
    downtime_lengths,
    whole_days,
    time_in_title,
    _ticked_qualifications,
    _flags,
    _capacity_in_wafers,
    _tool_or_group,
)
