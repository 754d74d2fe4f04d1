"""What each operator of dbsa+ is worth: the objective with it off, divided by that with all on, at equal time.

A row is the mean over the cases that match a pattern, and over the seeds, with its standard error.
"""

import argparse
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
from scipy.stats import sem

from benchmarks.cases import Benchmark, benchmarks_in, print_row
from scheduler import Settings, solve
from scheduler.engine.dbsa_plus import switches

ALL = switches.IN_USE


def values_with(chosen: switches.Operators, cases: list[Benchmark], seconds: float, seeds: int) -> np.ndarray:
    """[case, seed]"""
    switches.IN_USE = chosen
    runs = [
        [Settings(objective=each.objective, time_limit=seconds, seed=seed) for seed in range(seeds)] for each in cases
    ]
    return np.array(
        [[solve(each.case, run).objective_value for run in own] for each, own in zip(cases, runs, strict=True)]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--sets", nargs="+", default=["*"], help="file name patterns")
    parser.add_argument("--operators", nargs="+", default=[field.name for field in fields(ALL)])
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    for index, pattern in enumerate(options.sets):
        runs = benchmarks_in(options.folders, [pattern]), options.seconds, options.seeds
        with_all, row = values_with(ALL, *runs), {"Cases": pattern}
        for name in options.operators:
            without = values_with(replace(ALL, **{name: False}), *runs)
            changes = ((without - with_all) / with_all.mean(axis=1, keepdims=True)).ravel()
            row[f"No {name}"] = f"{1 + changes.mean():.4f} ± {sem(changes):.4f}"
        print_row(row, index == 0)


if __name__ == "__main__":
    main()
