import io
import re
import zipfile
from dataclasses import replace
from datetime import datetime

import pytest
from python_calamine import CalamineWorkbook

from scheduler import solve
from scheduler.reports.html import report_html
from scheduler.reports.workbooks import plan_workbook
from tests.cases import awkward_case, quick, sample


def sheets_of(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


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
