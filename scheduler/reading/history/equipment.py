"""The tools and recipes that a history shows. A tool counts as qualified only for what it has been seen to run."""

import numpy as np
import pandas as pd

THIN = 5  # runs: a value from fewer is marked, and sets no batch limit
RARE = 0.05  # of a recipe's batches: sizes and overlaps that are rarer count as exceptions
OWN_PACE = 0.03  # a tool that differs from the others by less than this share runs at theirs
SURE = 1e-3  # if a tool's small batches are less likely than this by chance, it has a smaller capacity


def batches_of(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row per batch. `duration` is the median of its timed runs in minutes, or NaN if it has none."""
    runs = runs.assign(duration=(runs["track_out"] - runs["track_in"]).where(runs["is_timed"]))
    batches = runs.groupby("batch").agg(
        tool=("tool", "first"),
        tool_group=("tool_group", "first"),
        recipe=("recipe", "first"),
        start=("track_in", "min"),
        end=("track_out", "max"),
        duration=("duration", "median"),
        is_undone=("is_undone", "all"),
        lots=("lot", "size"),
        wafers=("wafers", "sum"),
    )
    return batches.astype({"tool": str, "tool_group": str, "recipe": str}).sort_values("start")


def tools_table(batches: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for group, of_group in batches.groupby("tool_group"):
        for tool, own in of_group.groupby("tool"):
            last = own["recipe"][own["end"].notna()].tail(1).tolist()
            rows.append([tool, group, _capacity(own, of_group), "".join(last), len(own)])
    return pd.DataFrame(rows, columns=["tool", "tool_group", "capacity", "last_recipe", "runs"])


def _capacity(own: pd.DataFrame, of_group: pd.DataFrame) -> int:
    """Return a tool's capacity in lots, which is its group's largest batch.

    If the tool's batches are smaller than the others' too often for chance, its own largest batch counts.
    """
    largest = own["lots"].max()
    alike = of_group[of_group["recipe"].isin(own["recipe"]) & (of_group["tool"] != own["tool"].iloc[0])]
    chance = (alike["lots"] <= largest).mean() ** len(own) if len(alike) else 1.0
    return int(largest if chance < SURE else of_group["lots"].max())


def recipes_table(batches: pd.DataFrame) -> pd.DataFrame:
    """A recipe that has never been seen to finish takes as long as is usual in its tool group."""
    rows, intervals = [], _intervals(batches)
    usual = batches.groupby("tool_group")["duration"].median().fillna(batches["duration"].median())
    for recipe, of_recipe in batches.groupby("recipe"):
        least, most = _wafer_limits(of_recipe)
        durations = _durations(of_recipe)
        for (tool, group), runs in of_recipe.groupby(["tool", "tool_group"])["duration"].count().items():
            duration = max(round(durations.get(tool, usual[group]), 1), 0.1)
            interval = intervals.get(group, np.nan)
            rows.append([recipe, tool, duration, least, most, interval if interval < duration else np.nan, runs])
    return pd.DataFrame(rows, columns=["recipe", "tool", "duration", "min_wafers", "max_wafers", "interval", "runs"])


def _durations(of_recipe: pd.DataFrame) -> dict[str, float]:
    """Return the recipe's minutes by tool. They are medians, as repairs lengthen some runs.

    Tools share one median, except those that clearly differ from the others.
    """
    timed = of_recipe.dropna(subset="duration")
    if timed.empty:
        return {}
    minutes, tools = timed["duration"].to_numpy(), timed["tool"].to_numpy()
    medians = timed.groupby("tool")["duration"].agg(["median", "size"])
    scatter = 1.48 * np.median(abs(minutes - medians["median"][tools].to_numpy()))  # as a standard deviation
    own = {}
    for tool, median, count in medians[medians["size"] >= THIN].itertuples():
        others = minutes[tools != tool]
        if len(others) >= THIN:
            luck = 5 * scatter * np.sqrt(1 / count + 1 / len(others))
            if abs(median - np.median(others)) > max(luck, OWN_PACE * median):
                own[tool] = median
    ordinary = minutes[~np.isin(tools, list(own))]
    return dict.fromkeys(of_recipe["tool"], float(np.median(ordinary if len(ordinary) else minutes))) | own


def _wafer_limits(of_recipe: pd.DataFrame) -> tuple[float, float]:
    """Return the fewest and most wafers in a batch, or NaN for a limit that the history does not show.

    A rare batch far below the usual minimum was a short run, and does not count.
    """
    whole = of_recipe[~of_recipe["is_undone"]]
    if len(whole) < THIN or whole["lots"].max() == 1:
        return np.nan, np.nan
    sizes, lot = whole["wafers"], (whole["wafers"] / whole["lots"]).max()
    least = sizes[sizes >= sizes.quantile(RARE, interpolation="higher") - lot].min()
    return least if least > lot else np.nan, of_recipe["wafers"].max()


def _intervals(batches: pd.DataFrame) -> dict[str, float]:
    """Return the minutes from one start to the next, for each tool group whose batches overlap, as on a wet bench."""
    before = batches.groupby("tool")[["start", "duration"]].shift()
    gap = batches["start"] - before["start"]
    gap = gap.where((gap < 0.8 * before["duration"]) & (gap > 0))
    found = {}
    for group, gaps in gap.groupby(batches["tool_group"]):
        if gaps.count() >= max(THIN, RARE * len(gaps)):
            found[group] = max(round(gaps.quantile(0.1), 1), 0.1)
    return found
