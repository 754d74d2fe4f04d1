"""What the next replan needs beside the placements and the maintenance, as JSON values."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from scheduler.model.history import Condition, History, Load, Miss, Run, Sighting
from scheduler.model.schedule import Placement, Schedule

Json = dict[str, Any]


def handover(schedule: Schedule) -> Json:
    return {
        "start": schedule.start and schedule.start.isoformat(),
        "now": schedule.now,
        "reported": schedule.reported,
        "others": [tuple(vars(placed).values()) for placed in schedule.others],  # astuple would copy each value
        "last_recipes": dict(schedule.last_recipes),
        "history": encode_history(schedule.history),
    }


def with_handover(schedule: Schedule, data: Json) -> Schedule:
    """Returns the schedule with the data that `handover` wrote.

    Formats up to 3 have no history, so it is rebuilt from the steps that they list under `carried`.
    """
    others = tuple(
        Placement(str(lot), int(step), str(tool), str(batch), float(start), float(end), *rest)
        for lot, step, tool, batch, start, end, *rest in data["others" if "history" in data else "carried"]
    )
    now, reported = _time(data["now"]), _time(data.get("reported"))
    schedule = replace(schedule, others=others, now=now, reported=reported, last_recipes=dict(data["last_recipes"]))
    if not schedule.placements and data.get("start"):  # without rows, nothing else gives the date of minute 0
        schedule = replace(schedule, start=datetime.fromisoformat(data["start"]))
    return replace(schedule, history=decode_history(data["history"])) if "history" in data else with_history(schedule)


def encode_history(history: History) -> Json:
    names = "reported", "since", "runs", "lots", "set_up_for", "told", "loads", "misses", "conditions"
    return {name: getattr(history, name) for name in names}


def decode_history(data: Json) -> History:
    runs = [
        Run(str(lot), int(step), str(recipe), tuple(tools), float(track_in), _time(track_out), *map(bool, marks))
        for lot, step, recipe, tools, track_in, track_out, *marks in data["runs"]
    ]
    lots = {name: _sighting(*fields) for name, fields in data["lots"].items()}
    return History(
        _time(data["reported"]),
        float(data["since"]),
        tuple(runs),
        lots,
        {tool: tuple(recipes) for tool, recipes in data["set_up_for"].items()},
        dict(data["told"]),
        tuple(Load(float(time), followed, short, tuple(waits)) for time, followed, short, waits in data["loads"]),
        tuple(Miss(str(lot), int(step), float(time)) for lot, step, time in data["misses"]),
        {
            tool: Condition((float(told[0]), float(told[1])), float(wear), float(level), float(time), bool(follows))
            for tool, (told, wear, level, time, follows) in data.get("conditions", {}).items()
        },
    )


def _sighting(steps: list[Any], since: Any, deadline: Any, is_held: Any, doubted_since: Any = None) -> Sighting:
    numbered = tuple((int(step), str(recipe)) for step, recipe in steps)
    return Sighting(numbered, _time(since), _time(deadline), bool(is_held), _time(doubted_since))


def _time(value: Any) -> float | None:
    return None if value is None else float(value)


def with_history(schedule: Schedule) -> Schedule:
    """Returns the schedule with a history rebuilt from its steps, for a file that has none, as in formats up to 3.

    Steps marked as running count as seen. In those formats, a step in `others` without a batch may have run on another
    tool, and a step without a tool tells only when it ended.
    """
    reported, now, runs = schedule.reported or 0.0, schedule.now or 0.0, []
    possible = {tool: {recipe} for tool, recipe in schedule.last_recipes.items()}
    for other in sorted(schedule.others, key=lambda other: other.end):
        is_over = other.end <= reported or not other.batch
        if other.running:
            tools, end = (other.tool,) if other.tool else (), other.end if is_over else None
            runs.append(Run(other.lot, other.step, other.recipe, tools, other.start, end, bool(other.batch), not tools))
        if other.tool and other.recipe and not other.batch:
            possible.setdefault(other.tool, set()).add(other.recipe)
        elif other.tool and other.recipe and is_over:
            possible[other.tool] = {other.recipe}
    steps: dict[str, list[tuple[int, str]]] = {}
    for placed in sorted(schedule.placements, key=lambda placed: placed.step):
        steps.setdefault(placed.lot, []).append((placed.step, placed.recipe))
        if placed.running or placed.start < 0:
            runs.append(Run(placed.lot, placed.step, placed.recipe, (placed.tool,), placed.start))
    history = History(
        reported,
        reported,
        tuple(runs),
        {lot: Sighting(tuple(own)) for lot, own in steps.items()},
        {tool: tuple(sorted(recipes)) for tool, recipes in possible.items()},
        schedule.last_recipes,
    )
    in_batches, known_until = [other for other in schedule.others if other.batch], min(reported, now)
    others = [other for other in in_batches if other.end > known_until or not other.running]
    return replace(schedule, others=tuple(others), history=history)
