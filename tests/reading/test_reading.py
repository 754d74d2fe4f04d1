import io
import zipfile
from datetime import datetime

import pytest

from scheduler import InputError, read_case
from scheduler.planning.qtls import change_qtls
from scheduler.reading.building.whole_case import build_case
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reports.workbooks import case_workbook
from scheduler.samples.catalogue import SAMPLES, sample_tables
from tests.cases import SHARED, needs_shared

FILES = {
    "lots.csv": "lot,step,recipe,qtl,arrival,note\n007,20,NA,,,x\n007,10,clean,90.5,15,\n",
    "tools.csv": "tool,tool_group,capacity\nW1,WET,2\nF1,HOT,4\nF2,HOT,4\n",
    "recipes.csv": "recipe,tool,duration\nclean,WET,30\nNA,F2,410\nNA,HOT,400\n",
}


def case_from(start=None, **changed):
    files = FILES | {f"{table}.csv": text for table, text in changed.items()}
    encoded = [(name, text if isinstance(text, bytes) else text.encode()) for name, text in files.items()]
    return build_case(tables_from_files(encoded), start)


def problems_of(**changed):
    with pytest.raises(InputError) as error:
        case_from(**changed)
    return error.value.problems


def test_names_stay_text_and_steps_are_sorted():
    (lot,) = case_from().lots
    assert (lot.name, lot.arrival, lot.weight) == ("007", 15, 1)
    assert [(step.number, step.recipe, step.qtl) for step in lot.steps] == [(10, "clean", 90.5), (20, "NA", None)]


def test_a_tools_own_row_overrides_its_groups():
    assert case_from().recipes["NA"] == {"F1": 400, "F2": 410}


def test_dates_count_from_the_earliest_arrival_or_the_given_start():
    lots = "lot,step,recipe,arrival,due\na,1,clean,2026-03-02 07:30,2026-03-03\nb,1,clean,2026-03-02T06:00:30,\n"
    case = case_from(lots=lots)
    assert case.start == datetime(2026, 3, 2, 6, 0, 30)
    assert [lot.arrival for lot in case.lots] == [89.5, 0]
    case = case_from(datetime(2026, 3, 2, 7), lots=lots)
    assert [(lot.arrival, lot.due) for lot in case.lots] == [(30, 41 * 60), (-59.5, None)]


@pytest.mark.parametrize("name", [*SAMPLES, "template"])
def test_a_downloaded_case_reads_back_equal(name, tmp_path):
    (tmp_path / "case.xlsx").write_bytes(case_workbook(sample_tables(name)))
    assert read_case(tmp_path / "case.xlsx") == build_case(sample_tables(name))


def test_a_zip_with_a_folder_inside():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in FILES.items():
            archive.writestr(f"monday/{name}", text)
            archive.writestr(f"__MACOSX/monday/._{name}", b"\0")
    assert build_case(tables_from_files([("case.zip", content.getvalue())])) == case_from()


def test_every_problem_is_reported_with_its_place():
    problems = problems_of(
        lots="lot,step,recipe,qtl,weight,qtl_to_step\na,1,claen,-5,2,7\n\na,2,NA,,3,\na,2,NA,inf,,\n",
        tools="tool,tool_group,capacity\nW1,WET,0\nF2,HOT,2.5\n",
        downtime="tool,start,end\nf2,10,40\nF2,50,40\n",
    )
    assert {(problem.table, problem.row, problem.column) for problem in problems} == {
        *(("lots.csv", 2, column) for column in ("recipe", "qtl", "qtl_to_step")),
        ("lots.csv", 4, "weight"),
        ("lots.csv", 5, "step"),
        ("lots.csv", 5, "qtl"),
        ("tools.csv", 2, "capacity"),
        ("tools.csv", 3, "capacity"),
        ("downtime.csv", 2, "tool"),
        ("downtime.csv", 3, "end"),
    }
    assert "Did you mean “clean”?" in str(next(problem for problem in problems if problem.column == "recipe"))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"tools": ""}, "has no rows"),
        ({"tools": "tool,tool_group\nW1,WET\n"}, "column capacity: This required column is missing"),
        ({"tools": b"\xef\xbb\xbftool,tool_group,capacity\n\xff,WET,2\n"}, "row 2: This is not readable"),
        ({"tools": b"tool,tool_group,capacity\nW1\x00\x01,WET,2\n"}, "not a text file"),
        ({"lots": 'lot,step,recipe\n"a,1,clean\nb,1,clean\nc,1,clean\n'}, "row 2: This is not readable as CSV"),
        ({"lots": "lot,step,recipe,qtl\na,1,clean,1e99\n"}, "too large"),
        ({"lots": "lot,step,recipe,weight\na,1,clean,inf\n"}, "not a number"),
        ({"lots": "lot,step,recipe,tool_group\na,1,clean,HOT\n"}, "No tool of group “HOT” is qualified"),
        ({"lots": "lot,step,recipe\na,1,clean,5\n"}, "more cells than the header"),
        ({"lots": "lot,step,recipe,arrival\na,1,clean,2026-02-30\n"}, "is not a time"),
        ({"lots": "lot,step,recipe,due\na,1,clean,2026-03-04\n"}, "--start"),
    ],
)
def test_one_cause_gets_one_message(changed, message):
    (problem,) = problems_of(**changed)
    assert message in str(problem)


@pytest.mark.parametrize("name", ["case.zip", "case.xlsx", "case.pdf"])
def test_a_corrupt_file_is_named(name):
    with pytest.raises(InputError, match=name):
        tables_from_files([(name, b"PK\x03\x04 not really")])


@pytest.mark.parametrize(
    ("change", "qtl"),
    [
        (("all", [], "scale", 2), 181),
        (("recipe", ["clean"], "set", 0), 0),
        (("tool_group", ["WET"], "remove", 0), None),
        (("tool_group", ["HOT"], "set", 5), 90.5),
        (("lot", ["007"], "set", 5), 5),
    ],
)
def test_qtls_change_in_bulk(change, qtl):
    tables = tables_from_files((name, text.encode()) for name, text in FILES.items())
    changed, count = change_qtls(tables, build_case(tables), *change)
    assert [step.qtl for step in build_case(changed).lots[0].steps] == [qtl, None]
    assert count == (qtl != 90.5)
    assert changed.frames["lots"]["note"].tolist() == ["x", ""]


def test_a_cjs_file():
    text = "2 2 2\nTWC\n5 0 7 2 1 0\n0 0 1 1 0\n4\n1\n3 0 9 1 8 0 6\n1 1 20\n0 3\n0 0\n"
    case = build_case(tables_from_files([("small.cjs.input", text.encode())]))
    assert [(lot.arrival, lot.weight, [step.recipe for step in lot.steps]) for lot in case.lots] == [
        (5, 7, ["R1", "R0"]),
        (0, 1, ["R0"]),
    ]
    assert case.recipes == {"R0": {"M0": 6, "M1": 8}, "R1": {"M1": 20}}
    assert (case.setup("R0", "R1"), case.setup("R1", "R0")) == (3, 0)
    with_due = build_case(tables_from_files([("due.cjs.input", text.replace("5 0 7", "5 40 7").encode())]))
    assert [[lot.due for lot in each.lots] for each in (case, with_due)] == [[None, None], [40, 0]]
    with pytest.raises(InputError, match="not a whole"):
        tables_from_files([("cut.cjs.input", text[:-5].encode())])


@needs_shared
@pytest.mark.parametrize("name", ["industry01", "industry15"])
def test_the_original_industrial_files_match_their_tables(name):
    original, converted = read_case(SHARED / "cjs" / f"{name}.cjs.input"), read_case(SHARED / "cases" / name)
    assert (original.lots, original.tools, original.recipes) == (converted.lots, converted.tools, converted.recipes)
    assert all(original.setup(*pair) == minutes for pair, minutes in converted.setups.items())
