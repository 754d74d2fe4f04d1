"""What format 3 took tables to mean."""

from scheduler.model.clock import in_zone
from scheduler.reading.building.downtime import ALL_TOOLS
from scheduler.reading.building.lots import FURTHEST_AHEAD
from scheduler.reading.building.meanings import DONE, LEFT, UNSAID, columns_with_meaning, interpreted, known_meaning
from scheduler.reading.building.routes import Routes
from scheduler.reading.building.whole_case import plan_start
from scheduler.reading.cells import NO, YES, Row, parse_moment, table_rows
from scheduler.reading.dates import parse_date
from scheduler.reading.recognition.headings import squeezed
from scheduler.reading.tables import Tables, number_text
from scheduler.workspace.codec import Json, decode_inputs
from scheduler.workspace.migrations.stored_tables import keep_columns_ignored, rewrite

READ_SINCE_FORMAT_4 = dict.fromkeys(["lots", "routes", "qtls"], ("min_wait",)) | {
    "recipes": ("valid_from", "valid_until", "wear", "contamination"),
    "tools": ("wear_limit", "wear", "contamination", "service"),
    "downtime": ("blocks",),
}
FLAGS_IN_FORMAT_3 = {"y", "yes", "true", "t", "1", "x", "ja", "是", "✓", "n", "no", "false", "f", "0", "nein", "否"}
STATES_SINCE_FORMAT_4 = {
    "notstarted",
    "pending",
    "planned",
    "todo",
    "workinprogress",
    "stepdone",
    "processed",
    "skipped",
    "完成",
}
NOTE = "it keeps the meaning that it had when it was saved. To have it read by today's rules, upload it again."


def keep_reading_of_format_3(inputs: Json) -> None:
    """Writes out what format 3's reader guessed, wherever today's reader would read something else, or ask."""
    keep_columns_ignored(inputs, READ_SINCE_FORMAT_4)
    stored, before = inputs["tables"], decode_inputs(inputs).fingerprint
    if "downtime" in stored:
        tools = decode_inputs(inputs).tables.with_all_columns("tools")
        for_all = {*ALL_TOOLS} - {name.lower() for name in (*tools["tool"], *tools["tool_group"])}
        rewrite(stored["downtime"], "tool", lambda row: "none" if row["tool"].lower() in for_all else row["tool"])
    if "lots" in stored:
        for step in (_keep_new_words_unknown, _keep_lot_states, _keep_first_steps, _keep_start, _keep_holds_ended):
            step(inputs, decode_inputs(inputs).tables)
    if decode_inputs(inputs).fingerprint != before:
        inputs["notes"] = [*inputs["notes"], f"{stored.get('lots', {}).get('source', 'lots')}: {NOTE}"]


def _keep_new_words_unknown(inputs: Json, tables: Tables) -> None:
    told = {squeezed(word) for words in tables.options.values.values() for word in words}
    for table, frame in tables.frames.items():
        new_words = ((YES | NO) - FLAGS_IN_FORMAT_3).union(STATES_SINCE_FORMAT_4 if table == "lots" else ()) - told
        for heading in columns_with_meaning(table, frame, tables.options):
            found = {cell for cell in set(frame[heading]) if {cell.lower(), squeezed(cell)} & new_words}
            _replace_cells(inputs["tables"][table], heading, {cell: f"unknown: {cell}" for cell in found})


def _keep_lot_states(inputs: Json, tables: Tables) -> None:
    """Writes out format 3's states: done meant a finished lot, and tracked out or an unclear state meant waiting."""
    lots, frame = inputs["tables"]["lots"], tables.frames["lots"]
    states = interpreted(tables).frames["lots"]["state"]
    meant = states.where(frame.get("tool", states) != "", "").map({UNSAID: "waiting"})
    for heading, meaning_of in columns_with_meaning("lots", frame, tables.options).items():
        meanings = frame[heading].str.strip().map(meaning_of)
        _replace_cells(lots, heading, dict.fromkeys(frame[heading][meanings.isin([DONE, LEFT])], ""))
        is_only_word = (meanings == LEFT) & (states == LEFT) & meant.isna()
        meant = meant.mask(is_only_word, "waiting").mask(meanings == DONE, "terminated")
    _fill(lots, "state", meant.fillna("").tolist())


def _keep_first_steps(inputs: Json, tables: Tables) -> None:
    """Gives each lot without a step its route's first step, which is where format 3 took it to be."""
    read = interpreted(tables)

    def rows(table: str) -> list[Row]:
        return list(table_rows(table, read.with_all_columns(table), None, []))

    routes, first_steps = Routes(rows("routes"), [], None, lambda *_: None), dict[int, str]()
    for row in rows("lots"):
        if row.text("route") and not (row.text("step") or row.text("recipe")):
            route = routes.followed_by(row)
            first_steps[row.number] = route.rows[0].text("step") if route and route.rows else ""
    _fill(inputs["tables"]["lots"], "step", [first_steps.get(number, "") for number in read.frames["lots"].index])


def _keep_start(inputs: Json, tables: Tables) -> None:
    """Fixes the plan's start where format 3 had it for a report without `as_of`.

    That was the earliest arrival, if it came before the report's last event.
    """
    start = plan_start(tables, None)
    arrivals = [date for text in set(tables.column("lots", "arrival")) if (date := parse_date(text.strip()))]
    if start and arrivals and not inputs["start"] and not any(map(parse_date, tables.column("lots", "as_of"))):
        earliest = min(in_zone(date, start.tzinfo) for date in arrivals)
        inputs["start"] = earliest.isoformat() if earliest < start else None


def _keep_holds_ended(inputs: Json, tables: Tables) -> None:
    """Ends each hold whose `hold_until` has passed, as format 3 did whatever the lot's state said."""
    read = decode_inputs(inputs)
    if not any(tables.column("lots", "hold_until")) or read.problems:
        return
    just_now, held = number_text(read.case.now + 0.001), read.case.on_hold

    def until(row: dict[str, str]) -> str:
        return just_now if row["hold_until"] and row["lot"].strip() in held else row["hold_until"]

    rewrite(inputs["tables"]["lots"], "hold_until", until)


def _replace_cells(table: Json, column: str, new: dict[str, str]) -> None:
    rewrite(table, column, lambda row: new.get(row[column], row[column]))


def _fill(table: Json, column: str, cells: list[str]) -> None:
    """Writes `cells` into the column, one for each row, and adds the column if need be. Empty cells are skipped."""
    if any(cells) and column not in table["columns"]:
        table["columns"], table["rows"] = [*table["columns"], column], [[*row, ""] for row in table["rows"]]
    in_turn = iter(cells)
    rewrite(table, column, lambda row: next(in_turn) or row[column])


def keep_faulty_lots_aside(run: Json) -> None:
    """Sets aside the lots that a stored plan left out as faulty. They may be readable now, but it lacks them."""
    sides = [(run["result"], run["inputs"])]
    sides += [((own or {}).get("base"), run["request"].get("base_inputs")) for own in (run["request"], run["findings"])]
    for result, inputs in sides:
        if not (result and any("their row or route is faulty" in text for text in result.get("warnings", ()))):
            continue
        read, planned = decode_inputs(inputs), {step[0] for step in result["schedule"]["steps"]}
        lots = () if read.problems else read.case.lots
        absent = [lot.name for lot in lots if lot.name not in planned and 0 not in read.case.may_wait(lot).values()]
        reasons = dict.fromkeys(absent, "It counted as faulty when this plan was made.") | result.get("reasons", {})
        result |= {"set_aside": list(dict.fromkeys([*result["set_aside"], *absent])), "reasons": reasons}


def keep_meaning_of_format_3(inputs: Json, reported: float) -> None:
    """Rewrites a run's inputs to mean what they did in format 3.

    In that format, a tool was back once its `available_at` had passed, and a plan waited for any `since`.
    """
    decoded = decode_inputs(inputs)
    start = plan_start(decoded.tables, decoded.start)

    def latest(column: str) -> float | None:
        times = (parse_moment(text.strip(), start) for text in set(decoded.tables.column("lots", column)))
        return max((time for time in times if time is not None), default=None)

    taken = latest("as_of")
    last_event = max(latest(column) or 0.0 for column in ("since", "track_in", "track_out"))
    now = max(taken or 0.0, reported, last_event)
    if taken is not None and last_event > taken + FURTHEST_AHEAD:
        inputs["start"] = start and start.isoformat()
        rewrite(inputs["tables"]["lots"], "as_of", lambda _: "")

    def state(row: dict[str, str]) -> str:
        back = parse_moment(row.get("available_at", "").strip(), start)
        return "" if back is not None and back <= now and known_meaning("tools", row["state"]) != "up" else row["state"]

    if "tools" in inputs["tables"]:
        rewrite(inputs["tables"]["tools"], "state", state)
