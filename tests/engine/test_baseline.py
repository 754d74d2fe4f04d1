from scheduler.engine.dispatching.baseline import _plans, played
from scheduler.engine.dispatching.dispatcher import RULES
from scheduler.engine.problem import build_problem
from scheduler.model.case import Case, Tool
from scheduler.model.lot import Lot, Step


def test_a_rule_that_misses_one_running_qtl_is_mended_and_not_ruled_out():
    def waiting(name, ready, deadline):
        return Lot(name, (Step(2, "poly", start_by=deadline, not_before=ready),), family="gate")

    def oxidised_first(name):
        return Lot(name, (Step(1, "oxide", qtl=240, start_by=87), Step(2, "poly")), family="gate")

    lots = [*(waiting(name, 67, 307) for name in "abc"), *(waiting(name, 0, 177) for name in "de")]
    tools = Tool("OX", "ox", 4, 67), Tool("POLY", "poly", 4)
    case = Case((*lots, *map(oxidised_first, "fghi")), tools, {"oxide": {"OX": 210}, "poly": {"POLY": 180}})
    assert played(case, RULES[-1], "cycle-time", lambda: False).of_step["c", 2].start > 307
    *_, as_played, mended = _plans(case, build_problem(case), "cycle-time", lambda: False)
    assert as_played.score.overrun > 0 and mended.score.overrun == 0
