"""Files as people save them give the same case as clean ones."""

import io
import re
import zipfile
from datetime import datetime, timedelta

import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

from scheduler import InputError, read_case
from scheduler.reading.building.suspicions import reading_warnings
from scheduler.reading.building.whole_case import build_case
from scheduler.reading.options import AmbiguityError, ReadOptions
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from tests.cases import run_cli

CLEAN = {
    "lots": "lot,step,recipe,qtl,arrival\n007,1,clean,90,2026-03-14 18:30\n007,2,bake,,\n"
    "B,1,clean,7.5,2026-03-02 06:00\nB,2,bake,,\n",
    "tools": "tool,tool_group,capacity\nW1,WET,2\nF1,HOT,4\n",
    "recipes": "recipe,tool,duration\nclean,WET,30\nbake,F1,1500\n",
    "downtime": "tool,start,end\nF1,2026-03-03 00:00,2026-03-03 12:00\n",
}


def tables_of(texts, saved_as="utf-8", **options):
    return tables_from_files(
        [(f"{name}.csv", each.encode(saved_as)) for name, each in texts.items()], ReadOptions(**options)
    )


def edited(*pairs):
    texts = dict(CLEAN)
    for pattern, replacement in zip(pairs[::2], pairs[1::2], strict=True):
        assert any(re.search(pattern, each) for each in texts.values()), pattern
        texts = {name: re.sub(pattern, replacement, each) for name, each in texts.items()}
    return texts


EXPECTED = build_case(tables_of(CLEAN))
DATE = r"(\d{4})-(\d\d)-(\d\d)"


@pytest.mark.parametrize(
    "changes",
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        (",", "\t"),
        (",", ";", r"7\.5", "7,5", "1500", "1.500"),
        (",", "|", "^", "sep=|\n"),
        ("1500", '"1,500.00"'),
        ("1500", "1 500", ",90,", ",\uff19\uff10,"),
        ("^", "Diffusion, bay 3; week 10\n\n", "\nB,1", "\n,,,,\nB,1"),
        ("\n(?=.)", "\nx,", "^", "Remark,"),
        ("lot,step,recipe,qtl,arrival", "Lot ID, Step No. ,RECIPE,Q-Time,Arrival Time", "tool,", "Equipment,"),
        ("qtl", "QTL (h)", ",90,", ",1.5,", r"7\.5", "7.5 min"),
        ("duration", "duration_hours", ",30\n", ",0.5\n", "1500", "25"),
        (",90,", ",1:30,", r"7\.5", "0:07:30", "1500", "1 d 1h"),
        ("(?m)^(007|B),2", ",2"),
        ("bake,,", "bake,n/a,-"),
        (DATE, r"\3.\2.\1"),
        (DATE, r"\3/\2/\1"),
        (DATE, r"\2/\3/26", "18:30", "6:30 PM", " 00:00", " 12:00 am", " 12:00\n", " 12:00:00 PM\n"),
        (DATE, r"\1/\2/\3", "18:30", "下午 06:30"),
        (DATE, r"\3-Mar-\1"),
        ("18:30", "18.30"),
        (",", "\t", r"7\.5", "7,5", "1500", "1.500"),
        ("qtl", "QTL (hh:mm)", ",90,", ",01:30,"),
        ("qtl", "QTLHours", ",90,", ",1.5,", r"7\.5", "0.125"),
        ("duration", "Setup time,Process duration", ",30\n", ",5,30\n", "1500", "5,1500"),
    ],
)
def test_the_same_case_in_another_spelling(changes):
    assert build_case(tables_of(edited(*changes))) == EXPECTED


def test_time_zones_are_honoured():
    case = build_case(tables_of(edited("06:00", "06:00+08:00", "18:30", "10:30Z", " 00:00", " 01:00 GMT+9")))
    assert ([lot.arrival for lot in case.lots], case.tools) == ([lot.arrival for lot in EXPECTED.lots], EXPECTED.tools)
    with pytest.raises(InputError, match="CST"):
        build_case(tables_of(edited("06:00", "06:00 CST")))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        *((encoding, ["Öfen 炉"]) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le")),
        ("cp1252", ["Ofen Süd", "Größe", "Four à recuit", "Bâti", "900°C", "Maß", "Été", "Ätzbad"]),
        ("gbk", ["氧化炉", "扩散炉一号", "清洗", "炉管", "退火", "炉管1"]),
        ("big5", ["氧化爐", "擴散爐一號", "清洗", "爐管", "退火", "爐管1"]),
    ],
)
def test_encodings(encoding, names):
    for name in names:
        assert build_case(tables_of(edited("F1", name), encoding)).tools[1].name == name


def test_an_encoding_can_be_named():
    assert build_case(tables_of(edited("F1", "печь"), "cp1251", encoding="cp1251")).tools[1].name == "печь"


def typed_rows(name):
    """Real date, duration and number cells; a lot's name stands only on its first row."""
    rows = [line.split(",") for line in CLEAN[name].splitlines()]
    for row in rows[1:]:
        for at, (heading, cell) in enumerate(zip(rows[0], row, strict=True)):
            if cell and heading in ("qtl", "duration"):
                row[at] = timedelta(minutes=float(cell))
            elif re.match(DATE, cell):
                row[at] = datetime.fromisoformat(cell)
            elif heading in ("step", "capacity"):
                row[at] = int(cell)
        row[0] = "" if name == "lots" and row[1] == 2 else row[0]
    return [["Week 10"], [], *rows]


def write_xlsx(file):
    with xlsxwriter.Workbook(file) as book:
        formats = {
            datetime: book.add_format({"num_format": "dd/mm/yy hh:mm"}),
            timedelta: book.add_format({"num_format": "[h]:mm:ss"}),
        }
        for number, name in enumerate(CLEAN):
            sheet = book.add_worksheet(f"Sheet{number}")
            if name == "lots":
                sheet.merge_range(3, 0, 4, 0, "")
            for at, row in enumerate(typed_rows(name)):
                for column, cell in enumerate(row):
                    sheet.write(at, column, cell, formats.get(type(cell)))


def write_xls(file):
    book, styles = xlwt.Workbook(), {datetime: "M/D/YY h:mm", timedelta: "[h]:mm:ss"}
    for name in CLEAN:
        sheet = book.add_sheet(f" {name.upper()}")
        for at, row in enumerate(typed_rows(name)):
            for column, cell in enumerate(row):
                value = cell / timedelta(days=1) if isinstance(cell, timedelta) else cell
                sheet.write(at, column, value, xlwt.easyxf(num_format_str=styles.get(type(cell), "General")))
    book.save(file)


def write_ods(file):
    book = opendocument.OpenDocumentSpreadsheet()
    for name in CLEAN:
        book.spreadsheet.addElement(sheet := table.Table(name=name.title()))
        for row in typed_rows(name):
            sheet.addElement(line := table.TableRow())
            for cell in row or [""]:
                values = {"valuetype": "string"}
                if isinstance(cell, datetime):
                    values = {"valuetype": "date", "datevalue": cell.isoformat()}
                elif isinstance(cell, timedelta):
                    minutes, seconds = divmod(int(cell.total_seconds()), 60)
                    values = {"valuetype": "time", "timevalue": f"PT{minutes // 60:02}H{minutes % 60:02}M{seconds:02}S"}
                line.addElement(element := table.TableCell(**values))
                element.addElement(text.P(text=str(cell)))
    book.write(file)


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_workbooks_with_typed_cells(write):
    write(file := io.BytesIO())
    assert build_case(tables_from_files([(write.__name__.replace("_", "."), file.getvalue())])) == EXPECTED


@pytest.mark.slow
def test_tables_are_recognised_by_their_columns_and_an_old_plan_is_not(tmp_path):
    for number, each in enumerate(CLEAN.values()):
        (tmp_path / f"export {number}.csv").write_text(each)
    (tmp_path / "readme.txt").write_text("From the MES, Monday.")
    assert run_cli("solve", tmp_path, "--out", tmp_path, "--algorithm", "dispatch").returncode == 0
    assert read_case(tmp_path) == EXPECTED


@pytest.mark.parametrize(
    ("changes", "option", "answers"),
    [
        (
            (DATE, r"\3/\2/\1", "14/03", "04/03"),
            "date_order",
            {"dmy": datetime(2026, 3, 2, 6), "mdy": datetime(2026, 2, 3, 6)},
        ),
        (("1500", '"1,500"', r"7\.5", "7"), "decimal", {"point": 1500, "comma": 1.5}),
    ],
)
def test_what_is_ambiguous_is_asked(changes, option, answers):
    with pytest.raises(AmbiguityError, match=f"row [23].*--{option.replace('_', '-')}"):
        tables_of(edited(*changes))
    for answer, expected in answers.items():
        case = build_case(tables_of(edited(*changes), **{option: answer}))
        assert expected in (case.start, case.recipes["bake"]["F1"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (("2026-03-14", "14/03/2026", "2026-03-03", "03/15/2026"), "Write all dates alike"),
        (("2026-03-02 06:00", "2 Mar"), "is not a time"),
        ((",90,", ",90 lots,"), "not a number"),
        (("1500", "15.00.0"), "not a number"),
        (("qtl,arrival", "Q-Time,Queue time"), "both seem to be this column"),
    ],
)
def test_what_cannot_be_understood_is_not_guessed(changes, message):
    with pytest.raises(InputError, match=message):
        build_case(tables_of(edited(*changes)))


@pytest.mark.parametrize("heading", ["qlt", "QTLs", "Q-Tme", "qtl (shifts)", "queue time cap"])
def test_a_misspelt_qtl_gets_a_warning(heading):
    (warning,) = reading_warnings(tables_of(edited("qtl", heading)))
    assert f"“{heading}” in lots.csv. No QTL has been read." in warning
    assert reading_warnings(tables_of(edited("qtl", "qty"))) == []


@pytest.mark.slow
def test_the_command_says_how_it_read_and_names_the_flag(tmp_path):
    for name, each in edited("lot,", "Charge,", "qtl", "QTL [h]", "\n(?=.)", "\nx,", "^", "Remark,").items():
        (tmp_path / f"{name}.csv").write_text(each)
    refused, done = run_cli("check", tmp_path), run_cli("check", tmp_path, "--column", "Charge=lot")
    assert (refused.returncode, done.returncode) == (2, 0)
    assert "--column" in refused.stderr
    assert all(note in done.stderr for note in ("“Charge” is lot", "1 is 60 min", "ignored “Remark”"))


def repacked(write, old, new):
    write(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as changed:
        for name in archive.namelist():
            changed.writestr(name, re.sub(old, new, archive.read(name), count=1))
    return copy.getvalue()


def xls_with_an_error():
    sheet = (book := xlwt.Workbook()).add_sheet("lots")
    for column, (heading, cell) in enumerate({"lot": "a", "step": 1, "recipe": "clean"}.items()):
        sheet.write(0, column, heading)
        sheet.write(1, column, cell)
    sheet.write(0, 3, "qtl")
    sheet.row(1).set_cell_error(3, "#N/A!")
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.xlsx", repacked(write_xlsx, rb"><v>0.0625</v>", b' t="e"><f>NA()</f><v>#N/A</v>')),
        ("a.xlsx", repacked(write_xlsx, rb"<v>0.0625</v>", b"<f>A1</f><v></v>")),
        (
            "a.ods",
            repacked(
                write_ods,
                rb'<table:table-cell [^>]*PT01H30M00S"[^>]*><text:p>[^<]*',
                b'<table:table-cell office:value-type="string" office:string-value="" calcext:value-type="error">'
                b"<text:p>#N/A",
            ),
        ),
        ("a.xls", xls_with_an_error()),
    ],
    ids=["xlsx", "uncalculated", "ods", "xls"],
)
def test_an_error_cell_is_not_read_as_no_limit(name, content):
    with pytest.raises(InputError, match="column qtl: “#N"):
        build_case(tables_of(CLEAN).updated(tables_from_files([(name, content)])))


def test_an_empty_template_does_not_hide_the_real_table():
    texts = CLEAN | {"downtime": "tool,start,end\n", "maintenance": CLEAN["downtime"]}
    assert build_case(tables_of(texts)) == EXPECTED


def test_one_heading_can_mean_a_different_column_in_each_table():
    texts = edited("lot,", "ID,", "tool,tool_group", "ID,tool_group")
    assert build_case(tables_of(texts, columns={"lots:ID": "lot", "tools:ID": "tool"})) == EXPECTED


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (edited(DATE + r" \d\d:\d\d", "46083"), "unformatted Excel dates"),
        (edited("2026-03-02 06:00", "06:00"), "has no date"),
        (CLEAN | {"setups": "from_recipe,to_recipe,duration\nclean,Bake,5\n"}, "Is it “bake”?"),
        (edited(DATE, r"26/\2/\3"), "four-digit years"),
        (edited("18:30", "18:30Z"), "time zone"),
    ],
)
def test_doubtful_data_gets_a_warning(texts, message):
    assert message in reading_warnings(tables_of(texts))[0]


def test_a_stray_byte_in_utf_8_is_reported_and_not_read_as_another_encoding():
    content = CLEAN["tools"].replace("F1", "Öfen Süd für Öl").encode() + b"F\xff,HOT,2\n"
    with pytest.raises(InputError, match="row 4: This is not readable as utf-8"):
        tables_from_files([("tools.csv", content)])


def test_one_files_decimal_comma_does_not_change_anothers_point():
    texts = edited("1500", "1.250") | {"lots": CLEAN["lots"].replace(",", ";").replace("7.5", "7,5")}
    case = build_case(tables_of(texts))
    assert (case.recipes["bake"]["F1"], case.lots[1].steps[0].qtl) == (1.25, 7.5)
