"""Runs the algorithms at equal time on a folder of cases, and prints a Markdown table.

    python -m benchmarks.compare FOLDER [--seconds 30] [--seeds 1] [--algorithms dbsa+ ...] [--only PATTERN ...]

A case is a subfolder, a zip, a workbook or a .cjs.input file. Every schedule has passed the checker.
"""

import argparse
import csv
from itertools import pairwise
from pathlib import Path
from statistics import mean

from scheduler import InputError, NoPlanError, Result, Settings, read_case, solve
from scheduler.model.case import Case
from scheduler.reading.cjs import CJS_SUFFIX

ALGORITHMS = ["dispatch", "dbsa", "cp-sat", "dbsa+"]
PUBLISHED = Path(__file__).with_name("published.csv")  # best sums of weighted completion times by Knopp et al. (2017)


def figures_by_case(path: Path, *columns: str) -> dict[str, float]:
    """For each case, the first of these columns that is filled."""
    with path.open(encoding="utf-8") as file:
        cells = {row["case"]: next(filter(None, map(row.get, columns)), "") for row in csv.DictReader(file)}
    return {name: float(cell) for name, cell in cells.items() if cell}


def run(case: Case, algorithm: str, seconds: float, seeds: int) -> list[Result] | str:
    """The results, or a word on why there are none. Only dbsa+ is repeated over seeds."""
    try:
        settings = [Settings(algorithm=algorithm, time_limit=seconds, seed=seed) for seed in range(seeds)]
        return [solve(case, each) for each in settings[: seeds if algorithm == "dbsa+" else 1]]
    except InputError:
        return "too large"
    except NoPlanError:
        return "no plan"


def gain_in(result: Result, phase: str) -> float:
    """What a phase took off the best total, as a share of the first plan's."""
    points = result.convergence
    drops = (before.best - after.best for before, after in pairwise(points) if after.phase == phase)
    return sum(drops) / points[0].best


def describe(name: str, outcomes: dict[str, list[Result] | str]) -> dict[str, str]:
    row = {"Case": name}
    for algorithm, results in outcomes.items():
        if isinstance(results, str):
            row[algorithm] = results
            continue
        totals = [result.total_cycle_time for result in results]
        row[algorithm] = f"{mean(totals):,.0f}" + (" (proven)" if algorithm == "cp-sat" and results[0].optimal else "")
        if algorithm == "cp-sat":
            row[algorithm] += f" ({gain_in(results[0], 'CP-SAT'):.1%})"
        if algorithm == "dbsa+":
            row["Spread"] = f"{(max(totals) - min(totals)) / mean(totals):.2%}" if len(totals) > 1 else ""
            row["Gap"] = f"{mean(result.gap or 0 for result in results):.1%}"
            for phase in ("DBSA", "Annealing"):
                row[f"Gain: {phase}"] = f"{mean(gain_in(result, phase) for result in results):.1%}"
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=1, help="runs of dbsa+ per case")
    parser.add_argument("--algorithms", nargs="+", default=ALGORITHMS, choices=ALGORITHMS)
    parser.add_argument("--only", nargs="+", default=["*"], help="file name patterns")
    parser.add_argument("--reference", type=Path, help="a CSV file with the columns case, and prototype or optimum")
    options = parser.parse_args()
    published = figures_by_case(PUBLISHED, "published_twc")
    reference = figures_by_case(options.reference, "prototype", "optimum") if options.reference else {}
    found = {path for pattern in options.only for path in options.folder.glob(pattern)}
    paths = sorted(path for path in found if path.is_dir() or path.name.endswith((CJS_SUFFIX, ".zip", ".xlsx")))
    if not paths:
        parser.error(f"{options.folder} holds no case.")

    changes: dict[str, list[float]] = {"Against reference": [], "Against published": []}
    for path in paths:
        name, case = path.name.removesuffix(CJS_SUFFIX), read_case(path)
        outcomes = {algorithm: run(case, algorithm, options.seconds, options.seeds) for algorithm in options.algorithms}
        row = describe(name, outcomes) | dict.fromkeys(changes, "")
        if isinstance(results := outcomes.get("dbsa+"), list):
            total, arrivals = (
                mean(r.total_cycle_time for r in results),
                sum(lot.weight * lot.arrival for lot in case.lots),
            )
            for label, ours, theirs in zip(changes, (total, total + arrivals), (reference, published), strict=True):
                if name in theirs:
                    changes[label].append(ours / theirs[name] - 1)
                    row[label] = f"{changes[label][-1]:+.2%}"
        if path == paths[0]:
            print(f"| {' | '.join(row)} |\n|{' --- |' * len(row)}")
        print(f"| {' | '.join(row.values())} |", flush=True)
    for label, values in changes.items():
        if values:
            print(f"\ndbsa+ {label.lower()}: mean {mean(values):+.2%}, worst {max(values):+.2%}, {len(values)} cases")


if __name__ == "__main__":
    main()
