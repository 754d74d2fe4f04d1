import io
import re
import zipfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

from scheduler import solve
from scheduler.model.case import Case, Tool
from scheduler.model.lot import Lot, Step
from scheduler.reports.folder import write_files
from scheduler.reports.html import report_html
from scheduler.reports.workbooks import plan_workbook
from tests.cases import awkward_case, quick, sample


def sheets_of(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name, load_merged_cells=False).to_python() for name in book.sheet_names}


def test_the_workbook_has_a_list_per_tool_with_real_dates():
    result = solve(sample("template"), quick("dbsa+"))
    sheets = sheets_of(plan_workbook(result))
    assert set(sheets) == {"Summary", "Dispatch list", "Lots", "Margins", *result.schedule.batches}
    header, first, *_ = sheets["WB-01"]
    assert first[header.index("Start")] == result.case.date_at(result.schedule.batches["WB-01"][0][0].start)
    assert [row[0] for row in sheets["Lots"][1:]] == ["A01", "A02", "A03"]


@pytest.mark.parametrize("start", [None, datetime(2026, 3, 2)])
def test_names_stay_text(start):
    result = solve(replace(awkward_case(), start=start), quick("dbsa+"))
    content = plan_workbook(result)
    assert {row[0] for row in sheets_of(content)["Lots"][1:]} == set(result.case.lot_named)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert not [name for name in archive.namelist() if re.search(rb"<f>|<hyperlink ", archive.read(name))]
    page = report_html(result, "<img src=x>").decode()
    assert "<img src=x" not in page
    assert "&lt;img src=x&gt;" in page


def test_a_long_tool_name_with_a_rare_character_makes_a_valid_sheet_name():
    name = "炉" * 29 + "𠮷𠮷𠮷"
    case = Case((Lot("a", (Step(1, "bake"),)),), (Tool(name, "hot", 1),), {"bake": {name: 5}})
    sheets = CalamineWorkbook.from_filelike(io.BytesIO(plan_workbook(solve(case, quick("dispatch"))))).sheet_names
    assert sheets[-1] == name[:30]


def test_a_locked_file_leaves_the_old_plan_whole(tmp_path, monkeypatch):
    write_files(
        {"schedule.csv": lambda: b"old", "plan.xlsx": lambda: b"old", "maintenance.csv": lambda: b"old"}, tmp_path
    )
    new, move = {"schedule.csv": lambda: b"new", "plan.xlsx": lambda: b"new"}, Path.replace

    def refuse(source, target):
        if source.parent.name == "new" and source.name == "schedule.csv":
            raise PermissionError
        return move(source, target)

    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        patch.setattr(Path, "replace", refuse)
        write_files(new, tmp_path, ["maintenance.csv"])
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"] * 3
    write_files(new, tmp_path, ["maintenance.csv"])
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"new"] * 2
