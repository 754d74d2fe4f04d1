"""Twenty replans in a row, each read back from its output folder, and what the floor did across all of them."""

import random
from dataclasses import replace
from itertools import combinations

import pytest

from scheduler import NoPlanError, check, read_schedule, replan, solve
from scheduler.model.maintenance import overlaps
from scheduler.reports.folder import write_files
from scheduler.reports.outputs import OPTIONAL_FILES, output_files
from tests.cases import quick
from tests.floors import case_of, floor_rows

pytestmark = pytest.mark.slow
SETTINGS = quick("dbsa+", moves=2000, set_aside=True, when_late="repeat")
EVERY = 12


def fresh_export(tables, executed, now):
    """The WIP report that the floor would give: lots that are done have left."""
    rows = []
    for row in tables["lots"]:
        own = sorted((p for p in executed if p.lot == row["lot"]), key=lambda placed: placed.start)
        last, length = own[-1] if own else None, sum(step["route"] == row["route"] for step in tables["routes"])
        if last and row["state"] != "hold":
            opened = [p.end for p in own[:-1] if p.step == last.step - 1]
            row = row | {"tool": "", "qtl_since": opened[-1] if opened else row.get("qtl_since", "")}
            if last.end > now:
                row |= {"step": last.step, "state": "running", "tool": last.tool, "since": last.start}
            elif last.step < length:
                row |= {"step": last.step + 1, "state": "waiting", "since": last.end}
            else:
                continue
        elif row["state"] == "running":  # a breakdown has cut that short
            row = row | {"state": "waiting", "tool": "", "since": ""}
        rows.append(row)
    return tables | {"lots": rows}


def disturb(tables, executed, now, chance):
    """Returns the batches that a breakdown has cut short."""
    event, row = chance.random(), chance.choice(tables["lots"])
    if event < 0.15:
        tool = chance.choice(["T0", "T1", "T2"])
        tables["downtime"].append({"tool": tool, "start": now, "end": now + chance.randint(5, 40)})
        return {placed for placed in executed if placed.tool == tool and placed.end > now + 0.01}
    if event < 0.3 and not row.get("hold_until"):
        row |= {"hold_from": now, "hold_until": now + chance.randint(10, 60)}
    return set()


@pytest.mark.parametrize("seed", range(8))
def test_what_was_executed_holds_every_rule(seed, tmp_path):
    chance, tables = random.Random(seed), floor_rows(seed, lots=14)
    tables["lots"] = [
        row | {"step": 1, "state": "waiting", "tool": "", "since": "", "qtl_since": ""} for row in tables["lots"]
    ]
    first, executed, replans = case_of(tables), set(), 0
    result = solve(first, SETTINGS)
    for now in range(EVERY, 21 * EVERY, EVERY):
        executed |= {placed for placed in result.schedule.placements if now - EVERY <= placed.start < now}
        files = {name: make for name, make in output_files(result).items() if name.endswith((".csv", ".json"))}
        write_files(files, tmp_path, OPTIONAL_FILES)
        cut_short = disturb(tables, executed, now, chance)
        is_fresh = not cut_short and chance.random() < 0.5
        executed -= cut_short
        tables = fresh_export(tables, executed, now) if is_fresh else tables
        if not tables["lots"]:
            break
        case = case_of(tables)
        try:
            result = replan(case, read_schedule(tmp_path / "schedule.csv", case), now, SETTINGS, fresh=is_fresh)
        except NoPlanError as error:
            pytest.fail(f"at {now}: {error}")
        replans += 1
        assert result.set_aside == ()
        assert check(case, result.schedule) == []
        past = {replace(placed, batch="") for placed in result.schedule.placements if placed.start < now}
        assert past <= {replace(placed, batch="") for placed in executed}, now
    executed |= {placed for placed in result.schedule.placements if placed.start >= result.now}
    assert replans >= 8
    assert_sound(first, case, executed)


def assert_sound(first, last, executed):
    for tool in last.tools:
        batches = sorted({(p.start, p.end, p.recipe) for p in executed if p.tool == tool.name})
        assert not any(overlaps(tool.downtime, start, end) for start, end, _ in batches)
        for index, (start, end, recipe) in enumerate(batches[1:]):
            began, ended, before = batches[index]
            setup, interval = first.setup(before, recipe), first.rule(before, tool.name).interval
            assert start + 0.01 >= (ended + setup if setup or not interval else began + interval), tool.name
            assert end + 0.01 >= ended
    for lot in first.lots:
        own = sorted((placed for placed in executed if placed.lot == lot.name), key=lambda placed: placed.start)
        assert all(one.end <= other.start + 0.01 for one, other in combinations(own, 2)), lot.name
        route = list({placed.step: placed for placed in own}.items())  # each step's last run
        route = [placed for _, placed in sorted(route)]
        assert [placed.step for placed in route] == [step.number for step in lot.steps]
        assert route == sorted(route, key=lambda placed: placed.start) and route[0].start >= lot.arrival
        assert all(route[to].start - route[origin].end <= qtl + 0.01 for origin, to, qtl in lot.qtl_spans()), lot.name
