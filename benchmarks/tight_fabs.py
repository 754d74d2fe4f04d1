"""Writes two generated fabs for `benchmarks.compare`: python -m benchmarks.tight_fabs FOLDER [SEED [LOTS]]

Both have batches, parallel tools and minimum sizes. One has QTLs of a few minutes, and the other long setups.
"""

import sys
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd

from scheduler.samples.fab_generator import CONDITION_COLUMNS, generate_fab

LOTS = 80
SPARE_MINUTES = 5  # what a QTL allows beyond the transfer
SETUP_SHARES = 0.3, 1.2  # of the next recipe's duration
VARIANTS = "-A", "-B", "-C"
Frames = dict[str, pd.DataFrame]


def plain_fab(seed: int, lots: int) -> Frames:
    """With every lot before its first step, since no running clock would survive the changes. No tool wears."""
    frames = dict(generate_fab(lots, seed=seed).frames)
    frames["tools"] = frames["tools"].drop(columns=CONDITION_COLUMNS["tools"])
    frames["recipes"] = frames["recipes"].drop(columns=CONDITION_COLUMNS["recipes"])
    frames["downtime"] = frames["downtime"][frames["downtime"]["blocks"] == ""]
    return frames | {"lots": frames["lots"][["lot", "route", "arrival", "wafers", "weight"]]}


def with_short_qtls(frames: Frames) -> Frames:
    routes = frames["routes"]
    limits = pd.to_numeric(routes["transfer"], errors="coerce").fillna(0) + SPARE_MINUTES
    has_limit = pd.to_numeric(routes["qtl"], errors="coerce").notna()
    return frames | {"routes": routes.assign(qtl=limits.where(has_limit))}


def with_variants(frames: Frames) -> Frames:
    """Each route in several variants, with furnace recipes of their own, so that a furnace cannot keep to one."""
    lots, routes, recipes = frames["lots"], frames["routes"], frames["recipes"]
    cleans = set(recipes["recipe"][recipes["tool"] == "WET"])

    def variant(table: pd.DataFrame, suffix: str) -> pd.DataFrame:
        return table.assign(recipe=[name if name in cleans else name + suffix for name in table["recipe"]])

    suffixes = [VARIANTS[number % len(VARIANTS)] for number in lots.groupby("route").cumcount()]
    return frames | {
        "lots": lots.assign(route=lots["route"] + suffixes),
        "routes": pd.concat(variant(routes, each).assign(route=routes["route"] + each) for each in VARIANTS),
        "recipes": pd.concat(variant(recipes, each) for each in VARIANTS).drop_duplicates(),
        "tools": frames["tools"].drop(columns="last_recipe"),
    }


def with_long_setups(frames: Frames, seed: int) -> Frames:
    random, rows, frames = np.random.default_rng(seed), [], with_variants(frames)
    for _, recipes in frames["recipes"].groupby("tool"):
        for before, after in permutations(recipes.itertuples(), 2):
            rows.append((before.recipe, after.recipe, round(float(after.duration) * random.uniform(*SETUP_SHARES))))
    setups = pd.DataFrame(rows, columns=["from_recipe", "to_recipe", "duration"])
    return frames | {"setups": setups.drop_duplicates(["from_recipe", "to_recipe"])}


def main() -> None:
    seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    plain = plain_fab(seed, int(sys.argv[3]) if len(sys.argv) > 3 else LOTS)
    fabs = {"short-qtls": with_short_qtls(plain), "long-setups": with_long_setups(plain, seed)}
    for name, frames in fabs.items():
        (folder := Path(sys.argv[1], f"{name}-{seed}")).mkdir(parents=True, exist_ok=True)
        for table, frame in frames.items():
            frame.to_csv(folder / f"{table}.csv", index=False)


if __name__ == "__main__":
    main()
