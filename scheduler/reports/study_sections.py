"""A study's results as sections, which the app and the command line both show."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
import plotly.graph_objects as go

from scheduler.analysis import study_statistics as statistics
from scheduler.planning.study import EXPERIMENTS, FACTORS, Study
from scheduler.planning.study_trials import Record
from scheduler.reports.plots.study_charts import box_plot, convergence_bands, level_plot


@dataclass(frozen=True)
class Section:
    experiment: str
    text: str
    table: pd.DataFrame
    figures: list[go.Figure] = field(default_factory=list)
    winner: dict[str, int] = field(default_factory=dict)  # the tuned settings

    @property
    def title(self) -> str:
        return EXPERIMENTS[self.experiment]

    def readable_table(self) -> pd.DataFrame:
        def show(column: pd.Series) -> pd.Series:
            if not pd.api.types.is_numeric_dtype(column):
                return column
            if column.name.startswith("p "):
                pattern = "{:.2g}"
            elif column.name.endswith(("(%)", "Seconds")):
                pattern = "{:.2f}"
            else:
                pattern = "{:,.0f}"
            return column.map(lambda value: "" if pd.isna(value) else pattern.format(value))

        return self.table.apply(show)


def sections(study: Study, records: Mapping[str, Record]) -> list[Section]:
    """Returns a section for each experiment that has finished at least one seed."""
    results = {experiment: study.results(experiment, records) for experiment in study.experiments}
    return [_section(study, experiment, own) for experiment, own in results.items() if own]


def _section(study: Study, experiment: str, results: statistics.Results) -> Section:
    seeds = f"{len(next(iter(results.values())))} of {study.seeds} seeds"
    if experiment == "unadjustable":
        text = f"Random individuals that the paper's regrouping cannot mend, without our fallback; {seeds}."
        return Section(experiment, text, statistics.unadjustable_table(results))
    if experiment == "tuning":
        table = statistics.tuning_table(study, results)
        winner = statistics.best_levels(table)
        best = (
            ", ".join(f"{FACTORS[name].lower()} {level}" for name, level in winner.items())
            or "none, as no run found a plan"
        )
        text = f"Best levels: {best}. RPD is how far a trial is above the best of the nine; {seeds}."
        means = {FACTORS[name]: series for name, series in statistics.level_means(table).items()}
        return Section(experiment, text, table, [level_plot(means)], winner)
    text = f"Total weighted cycle time in minutes after {study.seconds:g} s on one core; {seeds}. "
    text += "A p below 0.05 says that luck is an unlikely cause of the difference."
    totals = {label: statistics.totals(records) for label, records in results.items()}
    curves = {label: [record["curve"] for record in records if record["curve"]] for label, records in results.items()}
    return Section(
        experiment,
        text,
        statistics.comparison_table(results),
        [box_plot(totals), convergence_bands(curves, study.seconds)],
    )
