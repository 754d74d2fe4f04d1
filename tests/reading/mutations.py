"""Spoils a sample as exports get spoilt, and judges what comes of it.

python -m tests.reading.mutations FIRST LAST tries these seeds, for a longer run than the tests have time for.
"""

import random
import sys
import traceback

from scheduler import InputError, NoPlanError, Settings, replan, solve
from scheduler.model.check import undeclared_faults
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import tables_from_files
from scheduler.reading.schema import SCHEMA
from scheduler.reports.outputs import output_files
from scheduler.samples.catalogue import sample_tables

SAMPLES = "template", "template-wip", "template-fab", "fab", "whole-fab", "shop-floor"
MOST_LOTS = 14
WORDS = [
    *("Done", "Complete", "TrackedOut", "running", "hold", "Active", "Im Ofen", "scrapped", "down", "ALL", "*"),
    *("False", "WAHR", "0", "-1", "1", "2.5", "8.00", "23:30", "n/a", "1e9", "46083.25", "1772431200", "monthly"),
    *("daily", "2026-03-02", "2026-03-01 04:00", "2026-03-02 09:00", "9999-12-31", "2 h", "repeat", "run"),
]


def spoilt_files(seed):
    dice = random.Random(seed)
    frames = {name: frame.copy() for name, frame in sample_tables(dice.choice(SAMPLES)).frames.items()}
    names = sorted(set(frames["lots"]["lot"]))
    frames["lots"] = frames["lots"][frames["lots"]["lot"].isin(dice.sample(names, min(len(names), MOST_LOTS)))]
    for _ in range(dice.randint(1, 3)):
        table = dice.choice(["lots", *frames])
        if frames[table].size:
            frames[table] = dice.choice(SPOILERS)(frames, table, dice)
    return [(f"{name}.csv", frame.to_csv(index=False).encode()) for name, frame in frames.items()]


def _with_cell(frame, dice, column, text):
    frame = frame.copy() if column in frame else frame.assign(**{column: ""})
    frame.iloc[dice.randrange(len(frame)), frame.columns.get_loc(column)] = text
    return frame


def drop_column(frames, table, dice):
    return frames[table].drop(columns=dice.choice(list(frames[table])))


def drop_or_repeat_row(frames, table, dice):
    rows = list(range(len(frames[table])))
    chosen = rows.pop(dice.randrange(len(rows)))
    return frames[table].iloc[rows + [chosen] * dice.choice([0, 2])]


def blank_cell(frames, table, dice):
    return _with_cell(frames[table], dice, dice.choice(list(frames[table])), "")


def swap_word(frames, table, dice):
    other = dice.choice([frame for frame in frames.values() if frame.size])
    word = dice.choice([dice.choice(WORDS), dice.choice(other[dice.choice(list(other))].tolist())])
    return _with_cell(frames[table], dice, dice.choice([*frames[table], *(each.name for each in SCHEMA[table])]), word)


def move_lot(frames, table, dice):
    """To any step, tool and state. Its old row may stay."""
    lots = frames["lots"].reindex(
        columns=list(dict.fromkeys([*frames["lots"], "step", "tool", "state"])), fill_value=""
    )
    if table != "lots":
        return frames[table]
    at = dice.randrange(len(lots))
    lots = lots.iloc[[*range(len(lots)), *[at] * (dice.random() < 0.3)]].reset_index(drop=True)
    steps, tools = (
        list(frames.get(name, lots).get(key, [])) or [""] for name, key in (("routes", "step"), ("tools", "tool"))
    )
    lots.loc[at, ["step", "tool", "state"]] = (
        dice.choice(steps),
        dice.choice(tools),
        dice.choice(["running", *WORDS[:7]]),
    )
    return lots


SPOILERS = drop_column, drop_or_repeat_row, blank_cell, swap_word, swap_word, move_lot, move_lot


def outcome(seed):
    """Raises unless there is a checked plan, or an error that names the place."""
    files, dice = spoilt_files(seed), random.Random(seed)
    rule = dice.choice([None, "run", "hold", "repeat"])
    settings = Settings(moves=200, workers=1, set_aside=True, when_late=rule, variation=dice.choice([0, 3]))
    try:
        case = Inputs(tables_from_files(files, ReadOptions(set_aside=seed % 2 == 0))).case
    except InputError as error:
        assert all(problem.table for problem in error.problems), error
        return "refused"
    try:
        result = solve(case, settings)
        again = replan(case, result.schedule, case.now + 45, settings, fresh=dice.random() < 0.5)
    except (NoPlanError, InputError) as error:
        assert "bug" not in str(error) and any(name in str(error) for name in (*case.lot_named, *case.tool_named)), (
            error
        )
        return "no plan"
    for each in (result, again):
        assert undeclared_faults(each.case, each.schedule) == []
        assert output_files(each)["schedule.csv"]()
    assert {*result.case.lot_named, *result.left_out} >= case.listed_lots
    return "planned"


if __name__ == "__main__":
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            print(number, outcome(number))
        except Exception:
            print(number, "FAILED", traceback.format_exc(limit=-3))
