"""The report for a run, with the scenarios that were compared against the same data."""

from collections.abc import Callable

from scheduler.reports.html import report_html
from scheduler.web import session
from scheduler.workspace.records import WHAT_IF, Run


def report_maker(run: Run) -> Callable[[], bytes]:
    """For a download button, which calls this on another thread."""
    store = session.workspace().store

    def make() -> bytes:
        case, result = store.case(run.case_id), run.comparison.base if run.comparison else run.result
        assert result is not None
        comparisons = [run.comparison]
        if run.kind != WHAT_IF:
            current = [scenario.changes for scenario in store.scenarios(run.case_id)]
            same_data = (
                s
                for s in store.runs(run.case_id)
                if s.kind == WHAT_IF and s.has_result and s.fingerprint == run.fingerprint
            )
            what_ifs = list(filter(None, (store.run(summary.id) for summary in same_data)))
            latest = (
                next((other for other in what_ifs if other.request["changes"] == changes), None) for changes in current
            )
            comparisons = [other.comparison for other in latest if other]
        outdated = case is not None and case.inputs.fingerprint != run.fingerprint
        return report_html(result, case.name if case else "", list(filter(None, comparisons)), outdated)

    return make
