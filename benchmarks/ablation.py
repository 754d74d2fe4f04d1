"""What each operator of dbsa+ is worth: the objective with it off, divided by that with all on, at equal time."""

import argparse
from dataclasses import fields
from pathlib import Path
from statistics import mean

from benchmarks.cases import benchmarks_in, print_row
from scheduler import Settings, solve
from scheduler.engine.dbsa_plus import search


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--only", nargs="+", default=["*"], help="file name patterns")
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    variants = {field.name: search.Operators(**{field.name: False}) for field in fields(search.Operators)}
    for index, each in enumerate(benchmarks_in(options.folders, options.only)):
        values: dict[str, list[float]] = {}
        for seed in range(options.seeds):
            for name, operators in ({"all": search.Operators()} | variants).items():
                search.OPERATORS = operators
                settings = Settings(objective=each.objective, time_limit=options.seconds, seed=seed)
                values.setdefault(name, []).append(solve(each.case, settings).objective_value)
        ratios = {f"No {name}": f"{mean(values[name]) / mean(values['all']):.4f}" for name in variants}
        print_row({"Case": each.name} | ratios, index == 0)


if __name__ == "__main__":
    main()
