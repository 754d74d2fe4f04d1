"""QTL clocks that a report starts anew, although the lot is still at the same step.

Some systems stamp `since` at each change of state, such as a cancelled track-in or a release. Taken at its word, that
would hide a broken QTL. Where the step before cannot have run again since the last report, the old clock stays.
"""

from dataclasses import dataclass, field, replace

from scheduler.model.case import Case
from scheduler.model.history import History
from scheduler.model.lot import Lot
from scheduler.model.reported import QUICKEST, SAME_MOMENT
from scheduler.model.wording import listed


@dataclass
class RestartedClocks:
    """`doubted` has, by lot, the `since` that is not believed. The `repeated` lots may have run their step again."""

    case: Case
    doubted: dict[str, float] = field(default_factory=dict)
    repeated: list[str] = field(default_factory=list)

    def warnings(self) -> list[str]:
        found, moved = [], "“since” has moved on, though they are still at the same step"
        if self.doubted:
            found.append(f"For {listed(list(self.doubted))}, {moved}. Their QTLs still count from the earlier time.")
        if self.repeated:
            found.append(
                f"For {listed(self.repeated)}, {moved}. Their QTLs start anew, as after a re-clean. Check that."
            )
        return found

    def noted_in(self, history: History) -> History:
        """Returns the history with each doubted `since` noted, so that it is doubted in the next report too."""
        doubted = {name: history.lots[name]._replace(doubted_since=since) for name, since in self.doubted.items()}
        return replace(history, lots={**history.lots, **doubted})


def restarted_clocks(case: Case, history: History) -> RestartedClocks:
    """Finds the QTL clocks that the report restarts. The result's `case` keeps the old clock of each doubted lot."""
    found, lots = RestartedClocks(case), []
    for lot in case.lots:
        if ends := _old_and_new_end(lot, history):
            old, new = ends
            quickest_run = QUICKEST * min(case.durations(lot.done[-1]).values(), default=0.0)
            if new - (history.reported or 0.0) < quickest_run:
                found.doubted[lot.name] = new
                lot = lot.with_ends({lot.done[-1].number: old})
            else:
                found.repeated.append(lot.name)
        lots.append(lot)
    found.case = replace(case, lots=tuple(lots)) if found.doubted else case
    return found


def _old_and_new_end(lot: Lot, history: History) -> tuple[float, float] | None:
    """Returns the old and the newly reported end of the lot's previous step, if that restarts a QTL, or else None.

    The end must have moved past the last report, or have been doubted before. A smaller move is a correction.
    """
    seen = history.lots.get(lot.name)
    if not (seen and seen.steps and lot.done) or lot.running or seen.steps[0][0] != lot.steps[0].number:
        return None
    before = lot.done[-1]
    old, new = history.ends.get((lot.name, before.number)), dict(lot.ended).get(before.number)
    if old is None or new is None or all(origin is not before for origin, _, _ in lot.running_qtls()):
        return None
    was_doubted = seen.doubted_since is not None and abs(new - seen.doubted_since) <= SAME_MOMENT
    return (old, new) if was_doubted or new > max(history.reported or 0.0, old) + SAME_MOMENT else None
