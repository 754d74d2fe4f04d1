import pytest

from scheduler.model.benches import find_benches
from scheduler.model.case import Case, Tool


@pytest.mark.parametrize(
    ("tool", "recipe", "minutes", "is_bench"),
    [
        ("WB-01", "R7", 150, True),
        ("T1", "PRE_OX_CLEAN", 120, True),
        ("T1", "R7", 40, True),
        ("T1", "R7", 120, False),
        ("T1", "WET-OX", 60, False),
        ("RTP-2", "R7", 5, False),
        ("F1", "ANNEAL", 45, False),
        ("F1", "TUBE-CLEAN", 240, False),
    ],
)
def test_in_doubt_a_tool_is_a_furnace(tool, recipe, minutes, is_bench):
    case = Case((), (Tool(tool, "g", 1), Tool("other", "g", 1)), {recipe: {tool: minutes}, "long": {"other": 400}})
    assert find_benches(case) == ({tool} if is_bench else set())
