"""Signs that tables, though readable, were not understood as they were meant."""

import difflib
import re
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta

from scheduler.model.case import ANY_RECIPE, Case
from scheduler.model.lot import FULL_LOT
from scheduler.model.wording import listed
from scheduler.reading.building.meanings import DONE, HOLD, IN_TOOL, LEFT
from scheduler.reading.cells import parse_number
from scheduler.reading.dates import EXCEL_DAYS, parse_date
from scheduler.reading.recognition.spelling import NULLS
from scheduler.reading.recognition.unused import unread_warnings
from scheduler.reading.schema import PLAN_MOMENTS
from scheduler.reading.tables import Tables

NO_QTLS = "QTLs cannot be learned from a history, and the case has none. Add them, or plans will hold none."
LONG_SPAN = timedelta(days=300)
LONGEST_RUN = 3 * 1440  # minutes
NAMED_THINGS = {
    "lot": [("lots", "lot")],
    "tool": [("tools", "tool")],
    "tool group": [("tools", "tool_group")],
    "recipe": [("recipes", "recipe"), ("tools", "last_recipe")],
    "route": [("routes", "route")],
    "family": [("lots", "family"), ("routes", "family")],
}


def reading_warnings(tables: Tables) -> list[str]:
    """Return the warnings that can be found from the tables alone, without a valid case."""
    return [
        *tables.warnings,
        *unread_warnings(tables),
        *_odd_times(tables),
        *_odd_names(tables),
        *_unused_cells(tables),
        *([NO_QTLS] if tables.is_learned("routes") and not tables.has_qtls else []),
    ]


def case_warnings(case: Case, tables: Tables) -> list[str]:
    return [*_idle_qtls(case, tables), *_odd_sizes(case, tables)]


def _odd_times(tables: Tables) -> Iterator[str]:
    texts = {key: [text for text in dict.fromkeys(tables.column(*key)) if text] for key in PLAN_MOMENTS}
    dates = [date for own in texts.values() for date in map(parse_date, own) if date]
    for (table, name), own in texts.items():
        numbers = [number for number in map(parse_number, own) if number is not None]
        if numbers and all(EXCEL_DAYS[0] <= number <= EXCEL_DAYS[1] for number in numbers):
            yield f"{tables.source(table)}: {name} is read as minutes, but looks like unformatted Excel dates."
        clocks = [text for text in own if re.fullmatch(r"([01]?\d|2[0-4])(00|15|30|45)", text) and int(text) % 60]
        clock = next((text for text in own if re.fullmatch(r"0\d[0-5]\d", text)), "")
        if not clock and dates and clocks and clocks == own:
            clock = clocks[0]
        if clock:
            yield f"{tables.source(table)}: {name} is read as minutes, but “{clock}” looks like a time of day."
    if len({date.tzinfo is None for date in dates}) > 1 and not tables.options.zone:
        yield "Some times have a time zone and some have none. Those without are read in the first zone that is given."
    days = [date.date() for date in dates]
    if days and max(days) - min(days) > LONG_SPAN:
        yield f"The dates run from {min(days)} to {max(days)}. If that is wrong, write them with four-digit years."


def _odd_names(tables: Tables) -> Iterator[str]:
    recipes, last = set(tables.column("recipes", "recipe")), set(tables.column("tools", "last_recipe"))
    in_setups = {*tables.column("setups", "from_recipe"), *tables.column("setups", "to_recipe")}
    strays = {"setups": in_setups - recipes - last, "tools": last - recipes - in_setups if in_setups else set()}
    for table, names in strays.items():
        if unknown := sorted(names - {"", ANY_RECIPE}) if recipes else []:
            by_lower_case = {name.lower(): name for name in recipes}
            near = difflib.get_close_matches(unknown[0].lower()[:100], by_lower_case, n=1, cutoff=0.7)
            if near or table == "setups":
                quoted = listed([f"“{name}”" for name in unknown])
                doubt = f"no setup applies for {quoted}, which the recipes table lacks."
                yield f"{tables.source(table)}: {doubt}" + (f" Is it “{by_lower_case[near[0]]}”?" if near else "")
    for thing, places in NAMED_THINGS.items():
        alike: dict[str, dict[str, None]] = {}
        for name in filter(None, (name for place in places for name in dict.fromkeys(tables.column(*place)))):
            alike.setdefault(" ".join(name.casefold().split()), {})[name] = None
        if twins := [" and ".join(f"“{name}”" for name in own) for own in alike.values() if len(own) > 1]:
            doubt = f"{listed(twins, 4)} differ only in case or spacing, and each counts as a {thing} of its own"
            yield f"{tables.source(places[0][0])}: {doubt}."
    routed = tables.routed_rows()
    strangers = [
        lot
        for lot, route, is_routed in zip(*(tables.column("lots", n) for n in ("lot", "route")), routed, strict=False)
        if route and not is_routed
    ]
    if any(routed) and (alone := [lot for lot, count in Counter(strangers).items() if count == 1]):
        yield f"{tables.source('lots')}: only one step is planned for {listed(alone)}, whose route is not known."
    for name in {"-", "n/a", "N/A"}.intersection(tables.column("lots", "family")):
        yield f"{tables.source('lots')}: “{name}” counts as a family, whose lots may share batches. For none, empty it."
    for name in sorted(name for name in set(tables.column("lots", "lot")) if name.lower() in NULLS):
        yield f"{tables.source('lots')}: “{name}” counts as the name of a lot."


def _unused_cells(tables: Tables) -> Iterator[str]:
    """Warn of filled cells in known columns that have no effect on their row."""
    if "lots" not in tables.frames:
        return
    needed = "lot recipe state qtl qtl_to_step transfer min_wait when_late tool since qtl_since hold_from hold_until"
    lots = tables.frames["lots"].reindex(columns=needed.split(), fill_value="")
    listing, running = lots["recipe"] != "", lots["state"].isin(IN_TOOL)
    held = lots["state"] == HOLD
    is_new = listing & ~lots["lot"].isin(lots["lot"][lots["state"].isin([DONE, LEFT])])
    idle = {
        **dict.fromkeys(
            ["qtl", "qtl_to_step", "transfer", "min_wait", "when_late"], (~listing, "for a lot with a route")
        ),
        "tool": (
            ~running & ~held & (is_new | (lots["state"] == "")),
            "unless the lot's state is running",
        ),
        "since": (is_new & ~running, "for a waiting lot that lists its own steps: give it a start_by"),
        "qtl_since": (is_new, "for a lot that lists its own steps: give it a start_by"),
        "hold_from": (lots["hold_until"] == "", "without hold_until"),
    }
    for column, (rows, condition) in idle.items():
        if not any(tables.column("lots", column)):
            continue
        names = list(dict.fromkeys(lots["lot"][rows & (lots[column] != "") & (lots["lot"] != "")]))
        if names:
            yield f"{tables.source('lots')}: {column} is ignored {condition}. This concerns {listed(names)}."


def _idle_qtls(case: Case, tables: Tables) -> Iterator[str]:
    """Warn of QTL cells that have no effect. A QTL on the last step is not reported if the first has one too."""
    on_last, endless = [], []
    for lot in case.lots:
        *earlier, last = lot.done + lot.steps
        is_covered = last.start_by is not None or (earlier and earlier[0].qtl is not None)
        if last.qtl is not None and not is_covered:
            on_last.append(lot.name)
        if any(step.qtl_to_step is not None and step.qtl is None for step in earlier):
            endless.append(lot.name)
    source = tables.source("routes" if any(tables.column("routes", "qtl")) else "lots")
    if on_last:
        advice = "A QTL stands on the step that it follows"
        yield f"{source}: the qtl on the last step of {listed(on_last)} applies to nothing. {advice}."
    if endless:
        yield f"{source}: qtl_to_step is ignored without a qtl, as for {listed(endless)}."


def _seem_in_another_unit(qtls: list[float], longest_run: float) -> bool:
    seem_in_hours = max(qtls) <= 24 and longest_run >= 240
    are_quarter_hours_in_seconds = not any(qtl % 900 for qtl in qtls)
    return seem_in_hours or (min(qtls) >= max(3600, 5 * longest_run) and are_quarter_hours_in_seconds)


def _odd_sizes(case: Case, tables: Tables) -> Iterator[str]:
    durations = [minutes for own in case.recipes.values() for minutes in own.values()]
    if not (durations and case.lots):
        return
    qtls = [limit for lot in case.lots for _, _, limit in lot.qtl_spans() if limit]
    longest, steps = max(durations), tables.source("routes" if any(tables.column("routes", "qtl")) else "lots")
    unit = "If that is wrong, put the unit in the heading"
    if longest > LONGEST_RUN or (longest <= 16 and (case.start or min(durations) < 1)):
        yield f"{tables.source('recipes')}: the longest duration is read as {longest:g} minutes. {unit}."
    elif qtls and _seem_in_another_unit(qtls, longest):
        yield f"{steps}: the longest qtl is read as {max(qtls):g} minutes. {unit}."
    most = max(case.setups.values(), default=0.0)
    seems_in_hours = most <= 3 and most % 1 and longest >= 120
    if seems_in_hours or most > max(1440, 2 * longest):
        yield f"{tables.source('setups')}: the longest setup is read as {most:g} minutes. {unit}."
    capacity = max(tool.capacity for tool in case.tools)
    if capacity >= 2 * FULL_LOT and not any(tool.max_wafers < float("inf") for tool in case.tools):
        yield f"{tables.source('tools')}: a capacity of {capacity} is read as lots. For wafers, head it max_wafers."
    if large := [lot.name for lot in case.lots if lot.wafers > 4 * FULL_LOT]:
        yield f"{tables.source('lots')}: over {4 * FULL_LOT} wafers are given for {listed(large)}."
    least = [rule.min_wafers for rule in case.rules.values() if rule.min_wafers]
    if least and max(least) <= 8 and min(lot.wafers for lot in case.lots) > 8:
        yield f"{tables.source('recipes')}: a minimum of {max(least):g} is read as wafers, and not as lots."
