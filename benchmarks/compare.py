"""Runs the default search on folders of cases, beside other algorithms and another version, and prints a table.

A case is a subfolder, a zip, a workbook or a .cjs.input file. Every schedule has passed the checker.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import mean

from benchmarks.cases import Benchmark, benchmarks_in, print_row
from scheduler import InputError, NoPlanError, Result, Settings, solve
from scheduler.model.algorithms import ALGORITHMS


def by_checkout(checkout: Path, benchmark: Benchmark, seconds: float, seed: int) -> float:
    """0 if that version refuses the case."""
    with tempfile.TemporaryDirectory() as out:
        options = f"--out={out}", f"--objective={benchmark.objective}", f"--time-limit={seconds}", f"--seed={seed}"
        command = [sys.executable, "-m", "scheduler", "solve", str(benchmark.path), *options]
        if subprocess.run(command, cwd=checkout, capture_output=True).returncode:
            return 0.0
        return float(json.loads(Path(out, "summary.json").read_text())["objective_value"])


def figure(result: Result) -> str:
    short = f" ({result.kpis.short_runs} short)" if result.kpis.short_runs else ""
    return (
        f"{result.objective_value if result.settings.objective == 'tardiness' else result.total_cycle_time:,.0f}{short}"
    )


def by_algorithm(algorithm: str, benchmark: Benchmark, seconds: float) -> str:
    try:
        return figure(
            solve(benchmark.case, Settings(algorithm=algorithm, objective=benchmark.objective, time_limit=seconds))
        )
    except InputError:
        return "too large"
    except NoPlanError:
        return "no plan"


def early_share(result: Result) -> float:
    """Of the whole gain, what a Stop after a fifth of the time would have kept."""
    first, last = result.convergence[0].best, result.convergence[-1].best
    early = min(
        (point.best for point in result.convergence if point.seconds <= result.search_seconds / 5), default=first
    )
    return (first - early) / (first - last) if first > last else 1.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--only", nargs="+", default=["*"], help="file name patterns")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=1, help="runs of dbsa+ per case")
    parser.add_argument("--algorithms", nargs="*", default=["dispatch"], choices=ALGORITHMS, help="beside dbsa+")
    parser.add_argument("--checkout", type=Path, help="another version's folder, whose dbsa+ is run in turn")
    parser.add_argument("--checkout-seconds", type=float, help="if it is to get more time")
    options = parser.parse_args()
    their_seconds = options.checkout_seconds or options.seconds
    for index, each in enumerate(benchmarks_in(options.folders, options.only)):
        results, theirs = [], []
        for seed in range(options.seeds):
            results.append(solve(each.case, Settings(objective=each.objective, time_limit=options.seconds, seed=seed)))
            theirs.append(by_checkout(options.checkout, each, their_seconds, seed) if options.checkout else 0.0)
        values = [result.objective_value for result in results]
        row = {"Case": each.name} | {name: by_algorithm(name, each, options.seconds) for name in options.algorithms}
        row |= {
            "dbsa+": figure(sorted(results, key=lambda result: result.objective_value)[len(results) // 2]),
            "Spread": f"{(max(values) - min(values)) / (mean(values) or 1):.2%}",
            "Gap": f"{mean(result.gap or 0 for result in results):.1%}",
            "Early": f"{min(map(early_share, results)):.0%}",
            "Moves/s": f"{mean(result.evaluations / result.search_seconds for result in results):,.0f}",
            "÷ published": f"{(mean(values) + each.offset) / each.published:.4f}" if each.published else "",
            "÷ checkout": f"{mean(values) / mean(theirs):.4f}" if all(theirs) else "",
        }
        print_row(row, index == 0)


if __name__ == "__main__":
    main()
