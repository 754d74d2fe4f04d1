"""Finds the cases in folders that the user supplies, with their goal and any published result."""

import csv
import warnings
from dataclasses import dataclass
from pathlib import Path

from scheduler import read_case
from scheduler.model.case import Case
from scheduler.reading.formats.cjs import CJS_SUFFIX

AUTHORS = Path(__file__).with_name("published.csv")  # from the repository of Knopp et al. (2017)


@dataclass(frozen=True)
class Benchmark:
    """`published` is in terms of `objective`, once `offset` is added to that."""

    name: str
    path: Path
    case: Case
    objective: str
    published: float | None
    offset: float


def benchmarks_in(folders: list[Path], patterns: list[str]) -> list[Benchmark]:
    warnings.simplefilter("ignore", UserWarning)
    completions, found = {row["case"]: float(row["published_twc"]) for row in _rows(AUTHORS)}, []
    for folder in folders:
        goals = _goals(folder)
        for path in sorted({path for pattern in patterns for path in folder.resolve().glob(pattern)}):
            if path.is_dir() or path.name.endswith((CJS_SUFFIX, ".zip", ".xlsx")):
                name, case = path.name.removesuffix(CJS_SUFFIX), read_case(path)
                arrivals = sum(lot.weight * lot.arrival for lot in case.lots)
                goal = (*goals[name], 0) if name in goals else ("cycle-time", completions.get(name), arrivals)
                found.append(Benchmark(name, path, case, *goal))
    if not found:
        raise SystemExit("No case was found.")
    return found


def _goals(folder: Path) -> dict[str, tuple[str, float]]:
    """From `best.csv` (case, objective, best), or from `published.csv` (case, published_best) for tardiness."""
    tardiness = {row["case"]: ("tardiness", float(row["published_best"])) for row in _rows(folder / "published.csv")}
    return tardiness | {row["case"]: (row["objective"], float(row["best"])) for row in _rows(folder / "best.csv")}


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").splitlines())) if path.is_file() else []


def print_row(row: dict[str, str], is_first: bool) -> None:
    if is_first:
        print(f"| {' | '.join(row)} |\n|{' --- |' * len(row)}")
    print(f"| {' | '.join(row.values())} |", flush=True)
