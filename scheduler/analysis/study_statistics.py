"""A study's records as tables."""

import numpy as np
import pandas as pd
from scipy import stats

from scheduler.planning.study import FACTORS, L9, Study
from scheduler.planning.study_trials import Record

Results = dict[str, list[Record]]


def totals(records: list[Record]) -> list[float]:
    return [record["total"] for record in records if record["total"] is not None]


def comparison_table(results: Results) -> pd.DataFrame:
    """Returns statistics of each variant's total weighted cycle time, in minutes.

    The last two columns compare the variant with the first one.
    """
    reference_label, reference = next((label, totals(records)) for label, records in results.items())
    rows = []
    for label, records in results.items():
        values = totals(records)
        row: dict[str, object] = {"Variant": label, "Valid runs": f"{len(values)} of {len(records)}"}
        if values:
            row |= {"Mean": np.mean(values), "Best": min(values), "Worst": max(values)}
        if len(values) > 1:
            half_width = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
            row |= {"Std dev": np.std(values, ddof=1), "95% interval ±": half_width}
        if values and reference and label != reference_label:
            row[f"{reference_label} lower by (%)"] = 100 * (1 - np.mean(reference) / np.mean(values))
            row["p (Mann-Whitney)"] = stats.mannwhitneyu(reference, values).pvalue
        rows.append(row)
    return pd.DataFrame(rows)


def unadjustable_table(results: Results) -> pd.DataFrame:
    rows = []
    for label, records in results.items():
        drawn, infeasible, stuck = (
            sum(record[name] for record in records) for name in ("drawn", "infeasible", "unadjustable")
        )
        rows.append((label, drawn, infeasible, stuck, 100 * stuck / infeasible if infeasible else np.nan))
    return pd.DataFrame(rows, columns=["QTLs", "Drawn", "Infeasible at first", "Unadjustable", "Rate (%)"])


def tuning_table(study: Study, results: Results) -> pd.DataFrame:
    """The nine trials with their mean relative percentage deviation from the best of the nine, seed by seed (A8)."""
    values = pd.DataFrame([[record["total"] for record in records] for records in results.values()], dtype=float)
    table = pd.DataFrame(
        {label: [study.levels[name][row[n]] for row in L9] for n, (name, label) in enumerate(FACTORS.items())}
    )
    table["RPD (%)"] = (100 * (values / values.min() - 1)).mean(axis=1)
    table["Seconds"] = [np.mean([record["seconds"] for record in records]) for records in results.values()]
    return table


def level_means(trials: pd.DataFrame) -> dict[str, pd.Series]:
    """The analysis of means: for each parameter, the mean deviation at each of its levels."""
    return {name: trials.groupby(label)["RPD (%)"].mean() for name, label in FACTORS.items()}


def best_levels(trials: pd.DataFrame) -> dict[str, int]:
    """Returns each parameter's best level, or the cheaper one on a tie. It is empty if no trial found a plan."""
    return {name: int(means.idxmin()) for name, means in level_means(trials).items() if means.notna().any()}
