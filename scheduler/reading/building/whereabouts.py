"""Where a lot's rows put it on its route: at the step that it runs, or else at the first that is not done."""

from dataclasses import replace

from scheduler.model.case import Case
from scheduler.model.wording import listed
from scheduler.reading.building.area import Position
from scheduler.reading.building.meanings import DONE, FINISHED, HOLD, IN_TOOL, LEFT, SKIP, UNKNOWN, UNSAID, WORD
from scheduler.reading.building.names import near_name
from scheduler.reading.building.routes import Route
from scheduler.reading.cells import Doubt, Row


def rows_by_index(route: Route, rows: list[Row], floor: Case | None, doubt: Doubt) -> dict[int, Row]:
    """Return a lot's rows by the index of their step on the route, or nothing if a row's step cannot be found."""
    found: dict[int, Row] = {}
    for row in rows:
        index = route.place_of(row.text("step")) if row.text("step") else _unnamed_step(route, row, floor, doubt)
        if index is None and row.text("step") and not route.problems:
            known = listed([str(step.number) for step in route.steps], 30)
            row.report("step", f"Route “{row.text('route')}” has no step {row.text('step')}. Use one of: {known}.")
        if index is None:
            return {}
        if found.setdefault(index, row) is not row:
            row.report("lot", f"Lot “{row.text('lot')}” is also in row {found[index].number}. Keep one row for it.")
    return found


def _unnamed_step(route: Route, row: Row, floor: Case | None, doubt: Doubt) -> int | None:
    """Return the index of the step for a row that names none, or None after reporting that it is unclear.

    It is the route's first step, unless the lot is in one of our tools that can run only one other.
    """
    tool = row.text("tool")
    if floor and tool in floor.tool_named and row.text("state") in IN_TOOL:
        possible = [index for index in route.ours if tool in floor.durations(route.steps[index])]
        if len(possible) == 1 or possible[:1] == [0]:
            return possible[0]
        row.report("step", f"This cell is empty. Say which step lot “{row.text('lot')}” is running on {tool}.")
        return None
    if row.text("since"):
        doubt(f"{row.source}: these lots have a “since” but no step, and start their routes", row.text("lot"))
    return 0


def position_of(route: Route, rows: dict[int, Row], floor: Case | None, doubt: Doubt) -> tuple[Row, Position]:
    """Return the row that says where the lot is, and that position. A finished lot's index is past the last step."""
    done = [index for index, row in rows.items() if _is_done(route, index, row, floor, doubt)]
    inside = [index for index, row in rows.items() if row.text("state") in IN_TOOL]
    ahead = [index for index in rows if index not in done]
    index = min(inside or ahead) if ahead else max(done) + 1
    row = rows.get(index) or rows[index - 1]
    if done and max(done) > index:
        later = rows[max(done)].text("step")
        row.report("state", f"Step {later} is done, but this earlier one is not. Correct one of the two states.")
    may_be_of_the_lot = row.text("state") == DONE and "done" not in row.text(WORD).lower()
    if may_be_of_the_lot and len(rows) == 1 and route.ours and index <= route.ours[-1]:
        doubt(f"{row.source}: these are read as “the step is done”, so later steps are planned", row.text(WORD))
    since = row.moment("since")
    if since is None and index - 1 in done and not inside:
        since = rows[index - 1].moment("since")
    return row, Position(route, index, bool(inside), since, row.moment("qtl_since"))


def _is_done(route: Route, index: int, row: Row, floor: Case | None, doubt: Doubt) -> bool:
    if row.text("state") != LEFT:
        return row.text("state") == DONE
    if not row.text("tool"):
        doubt(f"{row.source}: without a tool, these are read as “waits for the step”", row.text(WORD))
    return floor is not None and row.text("tool") in floor.durations(route.steps[index])


def in_our_tool(row: Row, at: Position | None, is_held: bool, floor: Case, now: float) -> Row | None:
    """The row of a lot that is in one of our tools, with that tool's name as we spell it.

    Where the state does not say, the lot is in the tool that its row names while its step could still be running.
    """
    tool, state = row.text("tool"), row.text("state")
    if tool not in floor.tool_named:
        runs_our_step = tool and at and at.is_running and at.index not in at.route.outside
        meant = near_name(tool, floor.tool_named) if runs_our_step else None
        return replace(row, cells=row.cells | {"tool": meant}) if meant else None
    if state in (*IN_TOOL, UNKNOWN) or (state == UNSAID and not (at and row.text("step"))):
        return row
    if state in (FINISHED, SKIP):  # such a row names a tool only if the lot was not tracked out of it
        since, longest = replace(row, problems=[]).moment("since"), max(floor.offered_on(tool).values(), default=0.0)
        return row if since is not None and since + longest > now else None
    if at is None or at.since is None or not (state == UNSAID or (state == HOLD and is_held)):
        return None
    duration = floor.durations(at.route.steps[at.index]).get(tool, 0.0)
    return row if at.since + duration > max(now, at.since) else None
