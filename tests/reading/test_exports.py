"""Files as real systems export them. Each is read rightly, or draws a warning or a refusal that names the cause."""

import csv
import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest

from scheduler import InputError, read_case, solve
from scheduler.reading.building.whole_case import build_case
from scheduler.reading.cells import parse_duration
from scheduler.reading.dates import parse_date
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import read_tables, tables_from_files
from scheduler.reports.folder import write_files
from scheduler.reports.outputs import output_files
from scheduler.samples.catalogue import SAMPLE_FOLDER, SAMPLES, TEMPLATES
from tests.cases import SHARED, needs_shared, quick, run_cli

EXPORTS = Path(__file__).with_name("exports")
EXPECTED = list(csv.DictReader((EXPORTS / "expected.csv").read_text("utf-8").splitlines()))
FILES = {path.name: path.read_text() for path in (EXPORTS / "clean").iterdir()}


def read(name):
    return build_case(read_tables(EXPORTS / name))


def with_files(options=None, **changed):
    files = FILES | {name.replace("__", "."): text for name, text in changed.items()}
    return build_case(tables_from_files([(n, t.encode()) for n, t in files.items() if t], ReadOptions(**options or {})))


def meaning(case, *left_out):
    """What a plan depends on."""
    steps = [[(step.recipe, step.qtl, dict(case.durations(step))) for step in lot.steps] for lot in case.lots]
    lots = [{k: getattr(lot, k) for k in {"name", "arrival", "priority", "due"} - {*left_out}} for lot in case.lots]
    return steps, lots, case.tools, case.setups, case.start


CLEAN = read("clean")


@pytest.mark.parametrize(
    "row", [row for row in EXPECTED if row["reads_as"].startswith("clean")], ids=lambda r: r["case"]
)
def test_it_reads_as_the_clean_case_or_says_why_not(row):
    left_out, cause = [k for k in ("due", "priority") if k[:5] in row["reads_as"]], row["or_a_warning_or_refusal_names"]
    try:
        case = read(row["case"])
    except InputError as error:
        assert cause and cause in str(error)
        return
    if row["case"] == "recipe-head-tool-group":  # it qualifies the whole group for NITRIDE
        case = replace(case, recipes=case.recipes | {"NITRIDE": {"F2": case.recipes["NITRIDE"]["F2"]}})
    if case.warnings:
        assert cause and cause in " ".join(case.warnings)
    else:
        assert meaning(case, *left_out) == meaning(CLEAN, *left_out)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("variants-nbsp", lambda case: {lot.family for lot in case.lots}, {"Gate oxide", "Pad nitride"}),
        ("setup-any", lambda case: case.setups, {("*", "NITRIDE"): 90}),
        ("dur-1day", lambda case: case.lots[3].steps[0].qtl, 1560),
        ("x-24h-hmm.xlsx", lambda case: max(lot.steps[0].qtl for lot in case.lots), 1440),
        ("sap-2400", lambda case: str(case.date_at(case.tools[1].downtime[0].end)), "2026-03-15 00:00:00"),
        ("due-9999", lambda case: case.lots[3].due, None),
        ("due-date-only", lambda case: str(case.date_at(case.lots[0].due)), "2026-03-15 00:00:00"),
        ("dst-offsets", lambda case: str(case.date_at(case.tools[1].downtime[0].end)), "2026-03-29 03:30:00+02:00"),
        ("dst-offsets", lambda case: case.tools[1].downtime[0].end, 480),
        ("null-last-recipe", lambda case: case.tools[0].last_recipe, ""),
        ("tool-status", lambda case: [tool.down for tool in case.tools], [False, True, False]),
        ("lot-hold-status", lambda case: case.on_hold, ("A2",)),
        ("recipe-qualified-flag", lambda case: case.recipes["NITRIDE"], {"F2": 480}),
        ("x-leading-zero.xlsx", lambda case: case.lots[0].name, "00001"),
    ],
)
def test_the_right_value(name, value, expected):
    assert (value(read(name)), read(name).warnings) == (expected, ())


def test_rows_that_a_filter_hides_are_read_with_a_warning():
    case = read("x-filtered.xlsx")
    assert (len(case.lots), "filter" in case.warnings[0]) == (4, True)


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-14-18.30.00.000000", "20260314183000", "202603141830", "20260314T183000", "2026-03-14_18:30"),
        *(
            "Mar 14 2026  6:30PM",
            "Mar 14 2026 6:30:00:000PM",
            "14MAR26:18:30",
            "14-Mar-2026 18:30:00",
            "14. März 2026 18:30",
        ),
        *("2026-03-14 18:30:00.0000000", "Sat, 14 Mar 2026 18:30", "Sat Mar 14 18:30:00 2026", "3/14/2026, 6:30 pm"),
        "2026年3月14日 下午6:30",
    ],
)
def test_dates(text):
    assert parse_date(" ".join(text.split())) == datetime(2026, 3, 14, 18, 30)


@pytest.mark.parametrize(
    "text", ["2026-03-14+01:00", "14.03.2026 06:30-14:20", "2026-03-14 6", "2026-03-14 24:30", "03/04/2026", "Mar 2026"]
)
def test_leftover_characters_are_never_guessed_at(text):
    assert parse_date(text) is None


@pytest.mark.parametrize("text", ["1 day, 2:00:00", "+01 02:00:00.000000", "1.02:00:00", "P1DT2H", "1d 02:00", "26:00"])
def test_durations(text):
    assert parse_duration(text) == 1560


LOTS = FILES["lots.csv"]
DOWN = "2026-03-14 08:00,2026-03-14 14:30"


@pytest.mark.parametrize(
    "changed",
    [
        {"recipes__csv": "tool,CLEAN,OXIDE,NITRIDE\nWB1,30,-,\nF1,,360,0\nF2,,360,480\n"},
        {"recipes__csv": "recipe,duration (h),WB1,F1,F2\nCLEAN,0.5,x,,\nOXIDE,6,,x,x\nNITRIDE,8,,N,Y\n"},
        {"recipes__csv": "recipe,tool,duration,unit\nCLEAN,WET,1800,s\nOXIDE,F1 / F2,6,h\nNITRIDE,F2,480,\n"},
        {
            "recipes__csv": "recipe,tool,duration\n,,[h]\n---,---,---\nCLEAN,WET,.5\nOXIDE,FURN,6\nNITRIDE,F2,8\n"
            "3 rows selected.\n"
        },
        {
            "recipes__csv": "recipe,tool,duration,Inhibited\nCLEAN,WET,30,\nOXIDE,FURN,360,N\nNITRIDE,FURN,480,\n"
            "NITRIDE,F1,,Y\n"
        },
        {
            "recipes__csv": "RECIPE   TOOL  DURATION\n-------- ----- --------\nCLEAN    WET         30\n"
            "OXIDE    FURN       360\nNITRIDE  F2         480\n\n(3 rows affected)\n"
        },
        {
            "recipes__csv": "RECIPE   TOOL  DURATION COMMENT\n-------- ----- -------- --------------\n"
            "CLEAN    WET         30 selected by PE\nOXIDE    FURN       360\nNITRIDE  F2         480 affected by PM\n"
        },
        {"setups__csv": "", "changeover matrix__csv": "to/from,OXIDE,NITRIDE\nOXIDE,-,45\nNITRIDE,90,-\n"},
        {"downtime__csv": "tool,date,start,end,reason\nF1,14.03.2026,0800,14:30,PM\n"},
        {"downtime__csv": "", "pm_2026-03-14__xls": FILES["downtime.csv"].replace(",", "\t")},
        {"lots_copy__csv": "", "lots (2)__csv": LOTS},
        {
            "people__csv": "name,phone\nA. Person,123\n",
            "readme__txt": "From the MES.",
            "tool owners__csv": "tool,owner\nF1,Day shift\n",
        },
        {
            "lots__csv": LOTS.replace("\n", ",P1,7,2026-03-01 10:00,\n").replace(
                ",P1,7,2026-03-01 10:00,", ",Product,Layer,Last updated,Comment", 1
            )
        },
    ],
    ids=lambda changed: next(iter(changed)),
)
def test_other_forms_and_harmless_extras(changed):
    case = with_files(**changed)
    assert (meaning(case), case.warnings) == (meaning(CLEAN), ())


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        ({"lots__csv": LOTS.replace("qtl", "Zeitkopplung")}, "Zeitkopplung"),
        ({"lots__csv": LOTS.replace("qtl", "XZ")}, "XZ"),
        ({"lots__csv": LOTS.replace("arrival", "Eingang").replace("due", "Last updated")}, "Eingang"),
        ({"lots__csv": LOTS.replace(",120,", ",2,").replace(",60,", ",1,").replace(",240,", ",4,")}, "4 minutes"),
        ({"recipes__csv": "recipe,tool,duration\nCLEAN,WET,1800\nOXIDE,FURN,21600\nNITRIDE,F2,28800\n"}, "28800"),
        ({"recipes__csv": "recipe,tool,duration (min)\nCLEAN,WET,0:30\nOXIDE,FURN,6:00\nNITRIDE,F2,8:00\n"}, "0:30"),
        ({"downtime__csv": "", "stillstand__csv": f"Anlage,Von,Bis\nF1,{DOWN}\n"}, "stillstand.csv"),
        ({"downtime__csv": "", "downtime__json": "{}"}, "downtime.json"),
        ({"downtime__csv": "tool,start,end\nF1,2026-03-14,2026-03-15\n"}, "has no time"),
        ({"limits__csv": "from,into,max wait\nCLEAN,OXIDE,60\n"}, "limits.csv"),
        ({"lots_old__csv": LOTS.replace("120", "90")}, "lots_old.csv"),
        ({"tools__csv": "tool,tool_group,capacity,E10\nWB1,WET,2,A\nF1,FURN,4,B\nF2,FURN,4,C\n"}, "E10"),
    ],
)
def test_what_could_have_been_a_rule_is_a_warning(changed, named):
    try:
        assert named in " ".join(with_files(**changed).warnings)
    except InputError as error:
        assert named == "Eingang" and "no arrival is" in str(error)


def test_the_planner_can_settle_what_a_file_and_a_column_are():
    files = {"downtime__csv": "", "stillstand 2026-03-14__csv": f"Anlage,Von,Bis,reason\nF1,{DOWN},PM\n"}
    files["lots__csv"] = (
        LOTS.replace("qtl", "ZK").replace(",120,", ",2,").replace(",60,", ",1,").replace(",240,", ",4,")
    )
    columns = {"Anlage": "tool", "Von": "start", "Bis": "end", "lots:ZK": "qtl:h"}
    case = with_files({"columns": columns, "tables": {"stillstand 2026-03-13": "downtime"}}, **files)
    assert (meaning(case), case.warnings) == (meaning(CLEAN), ())


def test_a_problem_in_a_joined_or_unfolded_table_names_its_own_file_and_row():
    with pytest.raises(InputError, match=r"lots_hot\.csv, row 3, column qtl"):
        with_files(lots_hot__csv="lot,step,recipe,qtl\nH,2,OXIDE,\nH,1,CLEAN,soon\n")
    with pytest.raises(InputError, match=r"recipes\.csv, row 4, column tool"):
        with_files(recipes__csv='recipe,tool,duration\nCLEAN,WET,30\nOXIDE,"F1,F2",360\nNITRIDE,F9,480\n')


def test_a_time_zone_counts_real_minutes_across_summer_time():
    lots = "lot,step,recipe,arrival\na,1,CLEAN,2026-03-29 01:00\nb,1,CLEAN,2026-03-29 04:00\n"
    assert with_files({"zone": "Europe/Berlin"}, lots__csv=lots, downtime__csv="").lots[1].arrival == 120


def test_dataframes_in_and_out():
    frames = {name[:-4]: pd.read_csv(EXPORTS / "clean" / name) for name in FILES}
    frames["lots"] = frames["lots"].assign(
        arrival=pd.to_datetime(frames["lots"]["arrival"]), qtl=pd.to_timedelta(frames["lots"]["qtl"], unit="m")
    )
    case = read_case(frames | {"tools": frames["tools"].set_index("tool")})
    assert case == CLEAN
    frame = solve(case, quick("dispatch")).schedule_frame()
    assert (len(frame), frame["margin"].min() >= 0, frame["start_time"].min().day) == (8, True, 14)


def test_clean_cases_get_no_warning_even_beside_their_own_plan(tmp_path):
    for name in (*SAMPLES, *TEMPLATES):
        doubts = build_case(read_tables(SAMPLE_FOLDER / name)).warnings
        assert len(doubts) == (name == "history"), name  # its fab runs late lots, and plans say that they do too
    case = read_case(SAMPLE_FOLDER / "template-wip")
    write_files({path.name: path.read_bytes for path in (SAMPLE_FOLDER / "template-wip").iterdir()}, tmp_path)
    write_files(output_files(solve(case, quick("dispatch"))), tmp_path)
    with warnings.catch_warnings(action="error"):
        assert read_case(tmp_path) == case


@needs_shared
def test_the_public_cases_get_no_warning():
    for folder in (*SHARED.glob("cases/*"), *SHARED.glob("due/*/")):
        assert build_case(read_tables(folder)).warnings == (), folder.name


@pytest.mark.slow
def test_strict_makes_a_warning_an_error_and_start_takes_any_spelling():
    lenient, strict = (
        run_cli("check", EXPORTS / "setup-typo", "--start", "14-MAR-26 06.00 AM", *flag) for flag in ([], ["--strict"])
    )
    assert (lenient.returncode, strict.returncode) == (0, 2)
    assert "\nWarning: setups.csv" in f"\n{lenient.stderr}"
