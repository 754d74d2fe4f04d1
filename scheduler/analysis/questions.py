"""What-if questions that a case itself suggests."""

from scheduler.model.batches import list_batches
from scheduler.model.benches import find_benches
from scheduler.model.result import Result
from scheduler.planning.changes import Change, moment_cell

DOWN_MINUTES = 12 * 60


def questions(result: Result) -> dict[str, Change]:
    """Maps each suggested question to its change. Those about a tool name the furnace with the most work left."""
    case, batches = result.case, list_batches(result.case, result.schedule)
    now, work, benches = result.now or case.now, dict[str, float](), find_benches(case)
    for batch in batches:
        work[batch.tool.name] = work.get(batch.tool.name, 0) + max(batch.end - max(batch.start, now), 0)
    if not work:
        return {}
    tool = max(work, key=lambda name: (name not in benches, work[name]))
    # A batch that has begun is let finish.
    begun = [batch for batch in batches if batch.running or batch.start < now]
    start = max([now, *(batch.end for batch in begun if batch.tool.name == tool)])
    period = {"start": moment_cell(case, start), "end": moment_cell(case, start + DOWN_MINUTES)}
    found: dict[str, Change] = {f"What if {tool} is down for 12 hours?": {"kind": "tool_down", "tool": tool, **period}}
    if f"{tool} new" not in case.tool_named:
        found[f"What if we had another {tool}?"] = {"kind": "add_tool", "name": f"{tool} new", "like": tool}
    if result.kpis.qtls:
        found["What if QTLs were 50% longer?"] = {
            "kind": "qtls",
            "scope": "all",
            "names": [],
            "action": "scale",
            "amount": 1.5,
        }
    return found
