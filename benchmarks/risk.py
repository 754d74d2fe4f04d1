"""What margins sized to 3% variation save and cost: python -m benchmarks.risk"""

from benchmarks.targets import Targets
from scheduler import Settings, read_case, solve
from scheduler.analysis.stress import stress_test
from scheduler.samples.catalogue import SAMPLE_FOLDER


def main() -> None:
    targets, misses, totals = Targets(), {0: 0.0, 3: 0.0}, {0: 0.0, 3: 0.0}
    for name in ("lots-50", "lots-75", "lots-100"):
        for variation in misses:
            result = solve(read_case(SAMPLE_FOLDER / name), Settings(variation=variation))
            misses[variation] += stress_test(result.case, result.schedule, 0.03, 10_000).mean_misses
            totals[variation] += result.total_cycle_time
    print(f"Expected misses: {misses[0]:.2f} without, {misses[3]:.3f} with")
    targets.at_least("Fewer misses (times)", misses[0] / max(misses[3], 1e-4), 20)
    targets.at_most("More cycle time (%)", 100 * (totals[3] / totals[0] - 1), 1)
    targets.exit()


if __name__ == "__main__":
    main()
