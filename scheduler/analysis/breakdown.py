"""What a replan did about a tool that broke down."""

from dataclasses import dataclass

from scheduler.analysis.differences import moved_step_keys
from scheduler.model.kpis import queue_times
from scheduler.model.result import Result
from scheduler.model.wording import counted, listed


@dataclass(frozen=True)
class Recovery:
    """What a replan did about a breakdown.

    The `saved` lots would have missed a QTL by waiting for the repair, and now hold it. The `lost` lots miss theirs.
    """

    moved: set[tuple[str, int]]
    cut_short: list[str]
    saved: list[str]
    lost: list[str]

    @property
    def text(self) -> str:
        sentences = [f"The new plan moves {counted(len(self.moved), 'step')}."]
        if self.cut_short:
            sentences.insert(0, f"Its batch of {counted(len(self.cut_short), 'lot')} was cut short.")
        if self.saved:
            sentences.append(f"It saves {counted(len(self.saved), 'QTL')}: {listed(self.saved)}.")
        if self.lost:
            sentences.append(f"Past saving, and to be cleaned again or held: {listed(self.lost)}.")
        if not (self.saved or self.lost):
            sentences.append("No lot misses a QTL for it." if self.cut_short else "The breakdown put no QTL at risk.")
        return " ".join(sentences)


def recovery(before: Result, after: Result, tool: str, repaired: float) -> Recovery:
    """Compares the plans before and after a breakdown. `tool` is back at minute `repaired` of the plan `after`."""
    old, new = before.schedule.counted_from(after.case.start), after.schedule
    shift, now = (old.now or 0.0) - (before.schedule.now or 0.0), new.now or 0.0
    cut_short = [
        placed.lot
        for placed in old.placements
        if placed.tool == tool and placed.start <= now < placed.end and placed.running
    ]
    at_risk = []
    for queue in queue_times(before.case, before.schedule):
        placed = old.of_step[queue.lot, queue.to_step]
        if placed.tool == tool and placed.end > now and queue.closes + shift < repaired:
            at_risk.append(queue.lot)
    steps_before = {lot.name: lot.steps[0].number for lot in before.case.lots}
    sent_back = {lot.name for lot in after.case.lots if lot.steps[0].number < steps_before.get(lot.name, 0)}
    lost = sorted(sent_back | (_losses(after) - _losses(before)))
    saved = [lot for lot in dict.fromkeys(at_risk) if lot not in lost and lot not in cut_short]
    return Recovery(moved_step_keys(old, new), cut_short, saved, lost)


def _losses(result: Result) -> set[str]:
    again = {placed.lot for placed in result.schedule.placements if placed.late or placed.reclean}
    return {*again, *result.set_aside, *result.case.on_hold}
