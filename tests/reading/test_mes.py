"""WIP reports as an MES gives them. Each is planned rightly, or draws a warning that names the cause."""

import csv
import re
from pathlib import Path

import pytest

from scheduler import check, solve
from scheduler.reading.building.whole_case import build_case
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import read_tables
from tests.cases import quick

MES = Path(__file__).with_name("mes")
EXPECTED = list(csv.DictReader((MES / "expected.csv").read_text("utf-8").splitlines()))
WARNED = {
    "shift-calendar": "shifts.csv: not used, but may hold a rule",
    "route-other-areas": "“area” in routes.csv",
    "whole-fab-wip": "set aside, as their row or route is faulty: A7 and A8|A6",
    "rework-route": "faulty: A6",
    "running-unknown-tool": "faulty: A6",
    "running-over-capacity": "over its capacity",
    "running-unqualified": "F1 is not qualified for “OX”",
    "other-tools-pm": "ETCH07 and SCAN01",
    "new-recipe": "“OX-NEW” \\(is it “OX”",
    "bad-cell": "due cannot be read, and counts as empty, for: A3",
}


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["case"])
def test_a_report_is_planned_rightly(row):
    tables = read_tables(MES / row["case"], ReadOptions(set_aside=True))
    case = build_case(tables)
    result = solve(case, quick("dbsa+", set_aside=True, objective="priority" if row["first_lot"] else "cycle-time"))
    assert result.total_cycle_time == pytest.approx(float(row["least_total"]))
    assert check(result.case, result.schedule) == []
    assert {*result.case.lot_named, *result.left_out} == set(tables.column("lots", "lot"))
    if row["first_lot"]:
        assert min(result.schedule.placements, key=lambda placed: placed.start).lot == row["first_lot"]
    if row["case"] in WARNED:
        assert re.search(WARNED[row["case"]], " ".join(case.warnings))
    else:
        assert case.warnings == ()


MORE = MES.with_name("mes-more")
EXPECTED_MORE = list(csv.DictReader((MORE / "expected.csv").read_text("utf-8").splitlines()))
ASKED = {"load-unload", "tool-count", "tool-efficiency", "downtime-weekday", "future-hold"}
ASKED |= {"step-heading-unknown", "step-heading-unknown-plain"}


@pytest.mark.parametrize("row", EXPECTED_MORE, ids=lambda row: row["case"])
def test_a_report_is_planned_rightly_or_asked_about(row):
    inputs = Inputs(read_tables(MORE / row["case"]))
    if row["case"] in ASKED:
        assert row["or_a_warning_or_refusal_names"] in " ".join(map(str, inputs.problems or inputs.warnings))
    else:
        result = solve(inputs.case, quick("dbsa+"))
        assert result.total_cycle_time == pytest.approx(float(row["least_total"]))
        assert len(inputs.warnings) == (row["case"] in ("step-done-state", "steps-with-status"))
