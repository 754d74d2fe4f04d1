"""Input beyond the limits is refused with a message, by a process that has too little memory to take it in."""

import zipfile

import pytest
import xlsxwriter
from odf import opendocument, table

from scheduler import InputError, Settings, solve
from scheduler.model.limits import MEGABYTE, MOST_FILE_BYTES, MOST_LOTS, MOST_ROWS
from tests.cases import clean_and_bake, lot, run_in_new_process

pytestmark = pytest.mark.slow

resource = pytest.importorskip("resource")
MEMORY_CAP = 1024 * MEGABYTE


def zip_bomb(folder):
    with (
        zipfile.ZipFile(folder / "case.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("lots.csv", "w") as file,
    ):
        for _ in range(MEMORY_CAP // MEGABYTE):
            file.write(bytes(MEGABYTE))
    return folder / "case.zip", "unpacks to more than"


def huge_file(folder):
    with (folder / "lots.csv").open("wb") as file:
        file.truncate(MOST_FILE_BYTES + 1)
    return folder, "over 250 MB"


def countless_rows(folder):
    (folder / "lots.csv").write_text("lot,step,recipe\n" + "a,1,r\n" * (2 * MOST_ROWS))
    return folder, "rows"


def too_many_lots(folder):
    (folder / "lots.csv").write_text("lot,step,recipe\n" + "".join(f"{n},1,r\n" for n in range(MOST_LOTS + 1)))
    return folder, "20,001 lots"


def too_many_steps(folder):
    (folder / "lots.csv").write_text("lot,route,step\n" + "".join(f"{n},R,0\n" for n in range(15_000)))
    (folder / "routes.csv").write_text("route,step,recipe\n" + "".join(f"R,{n},r\n" for n in range(190)))
    (folder / "tools.csv").write_text("tool,tool_group,capacity\nF,G,4\n")
    (folder / "recipes.csv").write_text("recipe,tool,duration\nr,G,60\n")
    return folder, "steps to plan"


def too_many_columns(folder):
    (folder / "lots.csv").write_text("lot,step,recipe," + ",".join(f"c{n}" for n in range(4000)) + "\na,1,r\n")
    return folder, "4,003 columns"


def stray_cell_in_xlsx(folder):
    with xlsxwriter.Workbook(folder / "case.xlsx") as book:
        sheet = book.add_worksheet("lots")
        sheet.write(0, 0, "lot")
        sheet.write(400_000, 16_000, "x")
    return folder / "case.xlsx", "cells at most"


def repeated_cell_in_ods(folder):
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet := table.Table(name="lots"))
    sheet.addElement(row := table.TableRow(numberrowsrepeated=90_000))
    row.addElement(table.TableCell(valuetype="float", value=1, numbercolumnsrepeated=1000))
    book.save(folder / "case.ods")
    return folder / "case.ods", "cells at most"


@pytest.mark.parametrize(
    "make",
    [
        zip_bomb,
        huge_file,
        countless_rows,
        too_many_lots,
        too_many_steps,
        too_many_columns,
        stray_cell_in_xlsx,
        repeated_cell_in_ods,
    ],
)
def test_too_much_is_refused(make, tmp_path):
    path, message = make(tmp_path)
    done = run_in_new_process(
        "check", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    )
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr


def test_a_population_too_large_for_the_case_is_refused():
    with pytest.raises(InputError, match="too much memory"):
        solve(clean_and_bake(*(lot(str(number)) for number in range(1001))), Settings(population=5000))
