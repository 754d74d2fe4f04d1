"""Seeded property tests."""

import csv
import io
import zipfile
from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from scheduler import InputError
from scheduler.reading.building.suspicions import reading_warnings
from scheduler.reading.building.whole_case import build_case
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reports.workbooks import case_workbook
from scheduler.samples.catalogue import sample_tables
from tests.cases import random_case, seeded, seeds
from tests.reading.mutations import outcome

pytestmark = pytest.mark.slow

letters = some.characters(categories=["L", "N", "P", "S"], max_codepoint=0xD7FF) | some.sampled_from(' ,;"=07')
names = some.text(letters, min_size=1, max_size=8).filter(lambda name: name == name.strip())


def rows_of(case):
    """Written without the product's code."""
    step_columns = ["recipe", "tool_group", "qtl", "qtl_to_step", "transfer", "start_by"]
    lot_columns = ["arrival", "priority", "weight", "due", "family"]
    return {
        "lots": [["lot", "step", *step_columns, *lot_columns]]
        + [
            [lot.name, step.number, *(getattr(step, c) for c in step_columns), *(getattr(lot, c) for c in lot_columns)]
            for lot in case.lots
            for step in lot.steps
        ],
        "tools": [["tool", "tool_group", "capacity", "available_at", "last_recipe"]]
        + [[tool.name, tool.group, tool.capacity, tool.available_at, tool.last_recipe] for tool in case.tools],
        "recipes": [["recipe", "tool", "duration"]]
        + [[name, *row] for name, own in case.recipes.items() for row in own.items()],
        "setups": [["from_recipe", "to_recipe", "duration"]]
        + [[*pair, minutes] for pair, minutes in case.setups.items()],
        "downtime": [["tool", "start", "end"]] + [[t.name, d.start, d.end] for t in case.tools for d in t.downtime],
    }


def csv_files(tables, delimiter=",", encoding="utf-8"):
    for name, rows in tables.items():
        csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
        yield f"{name}.csv", text.getvalue().encode(encoding)


@settings(seeded, max_examples=40)
@given(
    seeds,
    some.lists(names, min_size=6, max_size=6, unique=True),
    some.sampled_from(",;\t"),
    some.sampled_from(["utf-8", "utf-16"]),
)
def test_written_cases_read_back_equal(seed, lot_names, delimiter, encoding):
    case = random_case(seed, start_by=True)
    case = replace(case, lots=tuple(replace(lot, name=name) for lot, name in zip(case.lots, lot_names, strict=True)))
    tables = tables_from_files(csv_files(rows_of(case), delimiter, encoding))
    assert build_case(tables) == case
    assert build_case(tables_from_files([("case.xlsx", case_workbook(tables))])) == case


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files:
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def damaged(content, edits):
    for place, length, insert in edits:
        at = place % (len(content) + 1)
        content = content[:at] + insert + content[at + length :]
    return content


def assert_read_or_refused(files):
    try:
        tables = tables_from_files(files)
        reading_warnings(tables)
        assert build_case(tables).lots
    except InputError as error:
        assert all(problem.message for problem in error.problems) and error.problems


FILES = list(csv_files(rows_of(random_case(1))))
WORKBOOK = case_workbook(sample_tables("template"))
tricky = some.sampled_from(
    [b",", b'"', b"\n", b"-", b"1e999", b"9999-12-31", b"1/2/3", b":", b".", b" h", b"\xff", b"step", b"1 Jan 99999"]
)
edits = some.lists(some.tuples(seeds, some.integers(0, 6), tricky | some.binary(max_size=4)), min_size=1, max_size=4)


@settings(seeded, max_examples=200)
@given(some.integers(0, len(FILES) - 1), edits)
def test_a_damaged_csv_file_never_crashes_the_reader(index, edits):
    assert_read_or_refused(
        [(name, damaged(data, edits) if at == index else data) for at, (name, data) in enumerate(FILES)]
    )


@settings(seeded, max_examples=60)
@given(edits, seeds)
def test_a_damaged_zip_or_workbook_never_crashes_the_reader(edits, pick):
    assert_read_or_refused([("case.zip", damaged(zipped(FILES), edits))])
    assert_read_or_refused([("case.xlsx", damaged(WORKBOOK, edits))])
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as archive:
        target = archive.namelist()[pick % len(archive.namelist())]
        parts = [(name, damaged(archive.read(name), edits * (name == target))) for name in archive.namelist()]
    assert_read_or_refused([("case.xlsx", zipped(parts))])


def test_a_spoilt_sample_gives_a_checked_plan_or_an_error_that_names_the_place():
    outcomes = Counter(map(outcome, range(60)))
    assert outcomes["planned"] > 20 and outcomes["refused"] > 10
