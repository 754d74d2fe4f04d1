"""The report for a run, with the scenarios that were compared against it, and the latest simulations of its data."""

from collections.abc import Callable

from scheduler.reports.html import report_html
from scheduler.web import session
from scheduler.web.parts.remarks import with_open_warnings
from scheduler.web.what_if.outlooks import capacity_runs, latest_answers, outlooks_of
from scheduler.workspace.records import SIMULATION, WHAT_IF, Run


def report_maker(run: Run) -> Callable[[], bytes]:
    """For a download button, which calls this on another thread."""
    store = session.workspace().store

    def make() -> bytes:
        case, result = store.case(run.case_id), run.comparison.base if run.comparison else run.result
        assert result is not None
        same_data = [s for s in store.runs(run.case_id) if s.fingerprint == run.fingerprint and not s.active]
        comparisons = [run.comparison]
        if run.kind != WHAT_IF:
            what_ifs = [
                other
                for s in same_data
                if s.kind == WHAT_IF and (other := store.run(s.id)) and other.compares_with(run)
            ]
            latest = (
                next(
                    (other for other in what_ifs if other.request["changes"] == scenario.changes and other.result), None
                )
                for scenario in store.scenarios(run.case_id)
            )
            comparisons = [other.comparison for other in latest if other]
        simulations = (store.run(summary.id) for summary in same_data if summary.kind == SIMULATION)
        simulated = next((other.simulated for other in simulations if other and other.simulated), None)
        outdated = case is not None and case.inputs.fingerprint != run.fingerprint
        outlooks = outlooks_of(latest_answers(capacity_runs(store, case))) if case and not outdated else []
        return report_html(
            with_open_warnings(result, case),
            case.name if case else "",
            list(filter(None, comparisons)),
            outdated,
            simulated,
            outlooks,
        )

    return make
