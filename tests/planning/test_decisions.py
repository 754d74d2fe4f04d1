"""What a planner has decided holds in the next report, unless that report overrules it."""

from dataclasses import replace

import pandas as pd
import pytest

from scheduler.model.errors import InputError
from scheduler.planning.changes import apply_changes, is_well_formed
from scheduler.planning.decisions import (
    carried_over,
    left_behind,
    made_again,
    sentences_of,
)
from scheduler.planning.typed_decisions import with_typed_table
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.sheets import unzipped
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reports.case_download import case_zip, saved_changes
from tests.live.fab import MASTER_DATA

LOTS = "L1,A,10,waiting", "L2,A,10,waiting", "L3,B,10,hold", "L4,B,10,waiting"


def report(time, *rows):
    return {"lots.csv": "lot,route,step,state,as_of\n" + "".join(f"{row},2026-03-02 {time}\n" for row in rows)}


def tables(files):
    return tables_from_files([(name, text.encode()) for name, text in files.items()])


def decided(*changes):
    return apply_changes(Inputs(tables(MASTER_DATA | report("06:00", *LOTS))), changes)[0]


def uploaded(old, files):
    new = tables(files)
    return carried_over(old, replace(old, tables=old.tables.updated(new), start=None), new.frames)


OWN_QTL = {"kind": "qtls", "scope": "lot", "names": ["L4"], "action": "scale", "amount": 0.5}
ALL_QTLS = {"kind": "qtls", "scope": "all", "names": [], "action": "scale", "amount": 2}
DOWN = {"kind": "tool_down", "tool": "F1", "start": "2026-03-02 12:00", "end": "2026-03-02 13:00"}


@pytest.mark.parametrize("beside", [[], ["routes.csv"], list(MASTER_DATA)])
def test_each_decision_is_in_force_once_whichever_tables_are_replaced(beside):
    inputs = decided(
        {"kind": "hold", "lots": ["L1"], "until": ""}, {"kind": "hot", "lot": "L2"}, OWN_QTL, ALL_QTLS, DOWN
    )
    for time in ("07:00", "08:00"):
        files = report(time, *LOTS, "L5,B,10,waiting") | {name: MASTER_DATA[name] for name in beside}
        inputs, overruled = uploaded(inputs, files)
        case = inputs.case
        assert (overruled, case.on_hold, case.lot_named["L2"].is_hot) == ([], ("L1", "L3"), True)
        assert [case.step(lot, 10).qtl for lot in ("L2", "L4", "L5")] == [240, 120, 240]
        assert len(case.tool_named["F1"].downtime) == 1


def test_a_table_that_comes_back_with_the_decisions_in_it_does_not_get_them_twice():
    old = decided(ALL_QTLS, DOWN)
    downloaded = {f"{name}.csv": old.tables.frames[name].to_csv(index=False) for name in ("routes", "downtime")}
    case = uploaded(old, report("07:00", *LOTS) | downloaded)[0].case
    assert (case.step("L2", 10).qtl, len(case.tool_named["F1"].downtime)) == (240, 1)


def test_only_decisions_that_would_still_apply_count_as_left_behind():
    old = decided({"kind": "hot", "lot": "L1"}, {"kind": "hot", "lot": "L2"}, ALL_QTLS, DOWN)
    new = apply_changes(Inputs(tables(MASTER_DATA | report("14:00", *LOTS[1:]))), [ALL_QTLS])[0]
    assert sentences_of(left_behind(old, new)) == "L2 is hot"


@pytest.mark.parametrize("beside", [[], ["routes.csv"]])
def test_a_qtl_typed_into_a_route_stays_beside_a_factor_and_only_its_last_value_counts(beside):
    inputs = decided(ALL_QTLS)
    for minutes in ("80", "72"):
        routes = inputs.tables.with_all_columns("routes")
        routes.loc[(routes["route"] == "A") & (routes["step"] == "10"), "qtl"] = minutes
        inputs = with_typed_table(inputs, "routes", routes)
    assert len(inputs.changes) == 2 and all(map(is_well_formed, inputs.changes))
    inputs, overruled = uploaded(inputs, report("07:00", *LOTS) | {name: MASTER_DATA[name] for name in beside})
    assert ([inputs.case.step(lot, 10).qtl for lot in ("L2", "L4")], overruled) == ([72, 240], [])


def test_a_qtl_typed_into_the_qtls_table_stays_and_is_named_once_its_row_is_gone():
    limits = {"qtls.csv": "route,from_step,to_step,qtl\nA,10,20,100\n"}
    inputs = uploaded(decided(), limits)[0]
    inputs = with_typed_table(inputs, "qtls", inputs.tables.with_all_columns("qtls").assign(qtl="60"))
    assert uploaded(inputs, limits)[0].case.step("L2", 10).more_qtls == ((20, 60),)
    (note,) = uploaded(inputs, {"qtls.csv": limits["qtls.csv"].replace("A,", "B,")})[1]
    assert note.startswith("No longer in force: Route A, step 10 to 20")


DOWNTIME = {"downtime.csv": "tool,start,end\nW1,2026-03-02 20:00,2026-03-02 21:00\n"}


def test_downtime_that_was_typed_cell_by_cell_stays_once_and_ends_with_its_time():
    inputs, row = decided(), {}
    for column, text in ("tool", "F1"), ("start", "2026-03-02 08:00"), ("end", "2026-03-02 09:00"), ("reason", "PM"):
        row[column] = text
        inputs = with_typed_table(inputs, "downtime", pd.DataFrame([row]))
    assert len(inputs.changes) == 1 and is_well_formed(inputs.changes[0])
    inputs, overruled = uploaded(inputs, DOWNTIME)
    assert (inputs.tables.column("downtime", "tool"), overruled) == (["W1", "F1"], [])
    with_the_row = {"downtime.csv": "tool,start,end,reason\nF1,2026-03-02 08:00,2026-03-02 09:00,PM\n"}
    assert uploaded(inputs, with_the_row)[0].tables.column("downtime", "tool") == ["F1"]
    assert uploaded(inputs, report("10:00", *LOTS) | DOWNTIME)[0].changes == ()


def test_recorded_downtime_whose_row_is_deleted_does_not_come_back():
    inputs = decided({"kind": "tool_down", "tool": "F1", "start": "2026-03-02 08:00", "end": "2026-03-02 09:00"})
    inputs = with_typed_table(inputs, "downtime", inputs.tables.with_all_columns("downtime").iloc[:0])
    assert uploaded(inputs, DOWNTIME)[0].tables.column("downtime", "tool") == ["W1"]


def test_a_lot_keeps_its_own_qtl_when_only_the_routes_are_replaced():
    case = uploaded(decided(OWN_QTL), {"routes.csv": MASTER_DATA["routes.csv"].replace("120", "100")})[0].case
    assert [case.step(lot, 10).qtl for lot in ("L2", "L4")] == [100, 50]


def test_what_a_report_overrules_is_named():
    changes = (
        {"kind": "hold", "lots": ["L1", "L2"], "until": ""},
        {"kind": "release", "lots": ["L3"]},
        {"kind": "hot", "lot": "L4"},
        {"kind": "add_lot", "name": "NEW", "like": "L4", "arrival": "2026-03-02 06:30"},
    )
    inputs, overruled = uploaded(decided(*changes), report("07:00", *LOTS[1:3], "L5,B,10,waiting"))
    assert inputs.case.on_hold == ("L2", "L3")
    assert [change["lots"] for change in inputs.changes] == [["L2"]]
    for note, words in zip(overruled, ["L1 has left", "overrules your release", "L4 is hot", "NEW"], strict=True):
        assert words in note


def test_an_added_lot_stays_hot_when_the_report_has_it_and_a_delay_is_not_added_anew():
    added = {"kind": "add_lot", "name": "NEW", "like": "L4", "arrival": "2026-03-02 06:30"}
    inputs = decided(added, {"kind": "delay", "lots": ["L1"], "minutes": 180})
    for time in ("07:00", "08:00"):
        inputs, overruled = uploaded(inputs, report(time, *LOTS, "NEW,B,10,waiting"))
        case = inputs.case
        assert not overruled and case.lot_named["NEW"].is_hot
        assert f"{case.date_at(case.lot_named['L1'].hold[1]):%H:%M}" == "09:00"


def test_decisions_wait_for_a_faulty_report_to_be_mended():
    faulty, overruled = uploaded(decided({"kind": "hot", "lot": "L2"}), report("07:00", *LOTS, "L5,X,10,waiting"))
    assert faulty.problems and not overruled
    mended, _ = made_again(replace(faulty, tables=faulty.tables.with_options(set_aside=True)))
    assert mended.case.lot_named["L2"].is_hot


def test_decisions_typed_into_the_table_hold_too_but_facts_do_not():
    inputs = decided()
    for lot, column, text in (
        ("L1", "state", "hold"),
        ("L2", "weight", "3"),
        ("L2", "weight", "4"),
        ("L4", "step", "20"),
    ):
        lots = inputs.tables.with_all_columns("lots")
        lots.loc[lots["lot"] == lot, column] = text
        inputs = with_typed_table(inputs, "lots", lots)
    case = uploaded(inputs, report("07:00", *LOTS))[0].case
    assert (case.on_hold, case.lot_named["L2"].weight, len(case.lot_named["L4"].steps)) == (("L1", "L3"), 4, 2)
    assert len(inputs.changes) == 2


def test_a_flag_typed_into_the_fabs_own_column_is_a_decision():
    def flagged(time):
        return {"lots.csv": f"lot,route,step,Hot,as_of\nL1,A,10,N,2026-03-02 {time}\nL2,A,10,N,2026-03-02 {time}\n"}

    def typed(inputs, flags):
        return with_typed_table(inputs, "lots", inputs.tables.frames["lots"].assign(Hot=flags))

    inputs = typed(Inputs(tables(MASTER_DATA | flagged("06:00"))), ["N", "Y"])
    later = uploaded(inputs, flagged("07:00"))[0]
    assert [lot.is_hot for lot in later.case.lots] == [False, True]
    assert later.tables.column("lots", "Hot") == ["N", "Y"]
    still_flagged = {"lots.csv": flagged("08:00")["lots.csv"].replace("L2,A,10,N", "L2,A,10,Y")}
    assert not any(lot.is_hot for lot in uploaded(typed(later, ["N", "N"]), still_flagged)[0].case.lots)


def test_decisions_travel_with_a_downloaded_case_but_not_with_its_answers_alone():
    inputs = decided({"kind": "hot", "lot": "L1"}, {"kind": "hold", "lots": ["L2"], "until": ""}, OWN_QTL, DOWN)
    files = list(unzipped([("case.zip", case_zip(inputs))]))
    again = Inputs(tables_from_files(files), changes=saved_changes(files))
    assert uploaded(again, report("07:00", *LOTS))[0].case == uploaded(inputs, report("07:00", *LOTS))[0].case
    assert saved_changes([file for file in files if file[0] == "planner.toml"]) == ()
    with pytest.raises(InputError, match="Entry 1 of"):
        saved_changes([(name, content.replace(b'lot = "L1"', b"lot = 1")) for name, content in files])
