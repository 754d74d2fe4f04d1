"""Whether dbsa+ reaches the proven optimum of generated eight-lot cases in three seconds: python -m benchmarks.tiny"""

from benchmarks.targets import Targets
from scheduler import Settings, solve
from scheduler.reading.building.whole_case import build_case
from scheduler.samples.lot_generator import generate_tables

CASES = 20


def main() -> None:
    proven = missed = 0
    for seed in range(CASES):
        case = build_case(generate_tables(8, load=2, tightness=(0.5, 0.8, 1)[seed % 3], seed=seed))
        exact, found = solve(case, Settings(algorithm="cp-sat", time_limit=30)), solve(case, Settings(time_limit=3))
        proven += exact.optimal
        missed += found.total_cycle_time > exact.total_cycle_time
    targets = Targets()
    targets.at_least("Cases whose optimum cp-sat proved", proven, CASES)
    targets.at_most("Cases in which dbsa+ missed it", missed, 0)
    targets.exit()


if __name__ == "__main__":
    main()
