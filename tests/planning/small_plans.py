"""Small solved plans, for the tests of edits."""

from scheduler import solve
from tests.cases import clean_and_bake, quick

SETTINGS = quick("dbsa+")


def planned(*lots, **tools):
    return solve(clean_and_bake(*lots, **tools), SETTINGS)


def starts(result, step=2):
    return {placed.lot: placed.start for placed in result.schedule.placements if placed.step == step}
