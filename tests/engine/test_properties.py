"""Seeded property tests."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from scheduler import NoPlanError, check, solve
from scheduler.model.algorithms import ALGORITHMS
from scheduler.model.settings import OBJECTIVES
from tests.cases import quick, random_case, seeded, seeds

pytestmark = pytest.mark.slow


@settings(seeded, max_examples=60)
@given(
    seeds,
    some.integers(1, 9),
    some.sampled_from(list(ALGORITHMS)),
    some.sampled_from(OBJECTIVES),
    some.sampled_from([0, 7]),
)
def test_every_algorithms_schedule_passes_the_checker(seed, lots, algorithm, objective, buffer):
    case, limit = random_case(seed, lots, start_by=seed % 3 == 0), 0.3 if algorithm == "cp-sat" else None
    try:
        result = solve(
            case, quick(algorithm, objective=objective, safety_buffer=buffer, set_aside=True, time_limit=limit)
        )
    except NoPlanError as error:
        assert len(error.reasons) == lots or "dispatch rule misses" in str(error) or "buffer" in str(error)
    else:
        assert check(case.without(result.set_aside), result.schedule) == []
        assert result.lower_bound <= result.objective_value + 1e-6
