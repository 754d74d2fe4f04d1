"""In a replan, batches that are held in place give way to a QTL that they would break."""

from collections.abc import Callable, Collection, Iterator

from scheduler.engine.depth import Depth
from scheduler.engine.first_plan.conflicts import hopeless_lots
from scheduler.engine.solve import solve_floor
from scheduler.model.case import Case
from scheduler.model.copying import replace
from scheduler.model.errors import LostPinError, NoPlanError
from scheduler.model.floor import Floor
from scheduler.model.result import Result
from scheduler.model.schedule import TOLERANCE, Placement, Schedule
from scheduler.model.settings import Settings
from scheduler.model.wording import listed, moment_text
from scheduler.planning.holding import LONGEST_WAIT

UNPINNED = "No longer pinned"
PROBE_MOVES, MOST_PROBES = 1000, 30  # for the brief searches that tell which of several pins does the harm
Solve = Callable[[Floor], Result]


def with_lost_pins_named(result: Result, pins: Collection[Placement]) -> Result:
    """Adds notes on those of the old plan's `pins` that are still to load, and are no longer pinned."""
    result = _with_near_pins_restored(result, pins)
    lost = [old for old in _still_to_load(result, pins) if not _is_kept(old, result.schedule)]
    held = [old for old in lost if _is_on_hold(old, result.case)]
    notes = []
    for reason, steps in (
        ("the lot is on hold", held),
        ("that has become impossible or would break a QTL", [old for old in lost if old not in held]),
    ):
        if places := [_lots_and_place(result, batch, pins) for batch in _by_batch(steps)]:
            notes.append(f"{UNPINNED}, since {reason}: {'; '.join(places)}.")
    return replace(result, notes=(*result.notes, *notes)) if notes else result


def _still_to_load(result: Result, pins: Collection[Placement]) -> list[Placement]:
    case, schedule = result.case, result.schedule
    ahead = {(lot.name, step.number) for lot in case.lots for step in lot.steps}
    unplanned = {*case.on_hold, *case.left_for_later, *result.set_aside}
    begun = {(run.lot, run.step) for run in schedule.others} | {(run.lot, run.step) for run in schedule.history.runs}
    ahead |= {(old.lot, old.step) for old in pins if old.lot in unplanned} - begun
    return [old for old in pins if (old.lot, old.step) in ahead]


def _is_kept(old: Placement, schedule: Schedule) -> bool:
    new = schedule.of_step.get((old.lot, old.step))
    return new is not None and (_is_still_pinned(old, new) or new.running or schedule.has_started(new))


def _is_on_hold(old: Placement, case: Case) -> bool:
    hold = case.holds.get(old.lot)
    return old.lot in case.on_hold or (hold is not None and hold[1] > old.start)


def _lots_and_place(result: Result, lost: list[Placement], pins: Collection[Placement]) -> str:
    lots, place = listed([old.lot for old in lost]), _place_text(result, lost[0])
    has_lots_left = any(_is_kept(old, result.schedule) for old in pins if old.batch == lost[0].batch)
    return f"{lots} in {place}" if has_lots_left else f"{place} ({lots})"


def with_delayed_pins_named(result: Result, pins: Collection[Placement]) -> Result:
    """Adds a note on those of the old plan's `pins` that are still pinned, but start later."""
    delays = {}
    for old in pins:
        new = result.schedule.of_step.get((old.lot, old.step))
        if new and _is_still_pinned(old, new) and not result.schedule.has_started(new) and new.start >= old.start + 1:
            delays[old.batch] = f"{_place_text(result, old)} now starts at {moment_text(result.case, new.start)}"
    if not delays:
        return result
    note = f"Still pinned, but later, to wait for the tool or the lots: {'; '.join(delays.values())}."
    return replace(result, notes=(*result.notes, note))


def _is_still_pinned(old: Placement, new: Placement) -> bool:
    return new.pinned and new.tool == old.tool and new.start >= old.start - TOLERANCE


def _with_near_pins_restored(result: Result, pins: Collection[Placement]) -> Result:
    """Pins each batch again that had to be freed, but has kept its tool and lots and starts only a little later."""
    schedule, restored = result.schedule, set[Placement]()
    for batch in _by_batch(pins):
        found = [new for old in batch if (new := schedule.of_step.get((old.lot, old.step)))]
        if len({new.batch for new in found}) != 1:
            continue
        now, was = found[0], batch[0]
        is_near = now.tool == was.tool and -TOLERANCE <= now.start - was.start <= LONGEST_WAIT
        if is_near and not (now.pinned or now.running or schedule.has_started(now)):
            restored.update(found)
    placements = tuple(replace(p, pinned=True) if p in restored else p for p in schedule.placements)
    return replace(result, schedule=replace(schedule, placements=placements)) if restored else result


def _by_batch(steps: Collection[Placement]) -> list[list[Placement]]:
    names = dict.fromkeys(placed.batch for placed in steps)
    return [[placed for placed in steps if placed.batch == name] for name in names]


def _place_text(result: Result, placed: Placement) -> str:
    return f"{placed.batch} on {placed.tool} at {moment_text(result.case, placed.start)}"


def holding_what_can(free: Floor, held: Floor, solve: Solve, settings: Settings) -> Result:
    """Solves `held`, and frees more and more of its batches while it loses more lots than a solve of `free` does."""
    if not (held.pinned_batches or held.frozen_steps):
        return solve(free)
    held = replace(held, pinned_batches=set(held.pinned_batches), frozen_steps=set(held.frozen_steps))
    result, lost = _attempt(held, solve)
    already_late = {placed.lot for placed in free.earlier.placements if placed.late}
    beyond_saving = {*hopeless_lots(free.remaining), *free.lost, *free.recleans, *already_late}
    if result and lost <= beyond_saving:
        return result
    unheld = solve(free)
    beyond_saving |= _losses(unheld)

    def is_no_worse(result: Result | None, lost: set[str]) -> bool:
        if result is None:
            return False
        only_swaps_lots = len(lost) <= len(_losses(unheld)) and len(result.set_aside) <= len(unheld.set_aside)
        return only_swaps_lots or lost <= beyond_saving

    def can_hold(floor: Floor) -> bool:
        brief = replace(settings, algorithm="dbsa+", time_limit=None, moves=PROBE_MOVES)
        try:
            probe = solve_floor(floor, brief, None, None, floor.earlier, Depth.QUICK)
        except (LostPinError, NoPlanError):
            return False
        return is_no_worse(probe, _losses(probe))

    for floor in _ever_freer(held, _batches_near(free, lost - beyond_saving), can_hold):
        if is_no_worse(result, lost):
            break
        if (floor.frozen_steps, floor.pinned_batches) != (held.frozen_steps, held.pinned_batches):
            held = floor
            result, lost = _attempt(floor, solve)
    return result if result and is_no_worse(result, lost) else unheld


def _attempt(floor: Floor, solve: Solve) -> tuple[Result | None, set[str]]:
    """Returns the plan, if there is one, and the lots that it loses. A pin that its lot cannot keep is dropped."""
    try:
        result = solve(floor)
    except LostPinError as error:
        return _attempt(replace(floor, pinned_batches=set(floor.pinned_batches) - {error.batch}), solve)
    except NoPlanError as error:
        return None, set(error.reasons)
    return result, _losses(result)


def _ever_freer(held: Floor, in_the_way: set[str], can_hold: Callable[[Floor], bool]) -> Iterator[Floor]:
    """Yields the floor without the frozen steps that are in the way, and then also without the pins that do harm."""
    frozen = {key for key in held.frozen_steps if held.earlier.of_step[key].batch not in in_the_way}
    yield (floor := replace(held, frozen_steps=frozen))
    pins = dict.fromkeys(placed.batch for placed in sorted(held.earlier.placements, key=lambda placed: placed.start))
    suspects = [name for name in pins if name in held.pinned_batches and name in in_the_way]
    floor = replace(floor, pinned_batches=set(held.pinned_batches) - in_the_way)
    for name in suspects[:MOST_PROBES] if len(suspects) > 1 else ():
        if can_hold(with_it := replace(floor, pinned_batches={*floor.pinned_batches, name})):
            floor = with_it
    yield floor


def _losses(result: Result) -> set[str]:
    return {*result.set_aside, *(placed.lot for placed in result.schedule.placements if placed.late or placed.reclean)}


def _batches_near(floor: Floor, names: Collection[str]) -> set[str]:
    """Returns the names of the old plan's batches on any tool that these lots could use."""
    case = floor.case
    lots = [case.lot_named[name] for name in names if name in case.lot_named]
    tools = {tool for lot in lots for step in lot.steps for tool in case.durations(step)}
    return {placed.batch for placed in floor.earlier.placements if placed.tool in tools}
