"""The report for a run, with the scenarios that were compared against it, and the latest simulations of its data."""

from collections.abc import Callable

from scheduler.reports.html import report_html
from scheduler.web import session
from scheduler.web.parts.remarks import with_open_warnings
from scheduler.web.what_if.outlooks import capacity_runs, latest_answers, outlooks_of
from scheduler.workspace.records import SIMULATION, WHAT_IF, Run, RunSummary
from scheduler.workspace.store import Store


def report_maker(run: Run) -> Callable[[], bytes]:
    """Returns a function that makes the run's report. A download button calls it on another thread."""
    store = session.workspace().store

    def make() -> bytes:
        case, result = store.case(run.case_id), run.comparison.base if run.comparison else run.result
        assert result is not None
        same_data = [s for s in store.runs(run.case_id) if s.fingerprint == run.fingerprint and not s.active]
        what_ifs = [run] if run.kind == WHAT_IF else _latest_what_ifs(store, run, same_data)
        comparisons = [each.comparison for each in what_ifs if each.comparison]
        simulations = (store.run(summary.id) for summary in same_data if summary.kind == SIMULATION)
        simulated = next((other.simulated for other in simulations if other and other.simulated), None)
        outdated = case is not None and case.inputs.fingerprint != run.fingerprint
        outlooks = outlooks_of(latest_answers(capacity_runs(store, case))) if case and not outdated else []
        return report_html(
            with_open_warnings(result, case),
            case.name if case else "",
            comparisons,
            outdated,
            simulated,
            outlooks,
            "" if run.comparison else run.label,
        )

    return make


def _latest_what_ifs(store: Store, base: Run, summaries: list[RunSummary]) -> list[Run]:
    """Returns each scenario's newest what-if that started from `base` and has a result."""
    runs = [store.run(summary.id) for summary in summaries if summary.kind == WHAT_IF]
    from_base = [run for run in runs if run and run.compares_with(base)]
    latest = []
    for scenario in store.scenarios(base.case_id):
        own = (run for run in from_base if run.request["changes"] == scenario.changes and run.result)
        if newest := next(own, None):
            latest.append(newest)
    return latest
