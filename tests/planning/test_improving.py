"""Improve, on an invented plan of 29 lots that a dispatch rule beats by a little, though it is far from the best."""

import json
from pathlib import Path

import pytest

from scheduler.model.kpis import measure
from scheduler.planning.edits import improve_around_pins
from scheduler.workspace.codec import decode_inputs, decode_schedule
from tests.cases import quick


@pytest.mark.parametrize("seed", range(3))
def test_a_hot_lot_gains_without_a_long_delay_for_others(seed):
    saved = json.loads(Path(__file__).with_name("edited_plan.json").read_text())
    schedule = decode_schedule(saved["schedule"])
    case = decode_inputs(saved["inputs"]).case.under(schedule)
    result = improve_around_pins(case, schedule, quick("dbsa+", variation=3, seed=seed), clock=10)
    assert result.schedule.of_step["G06", 20].start == schedule.of_step["G06", 20].start - 180
    assert result.total_cycle_time == measure(case, schedule).total_cycle_time
