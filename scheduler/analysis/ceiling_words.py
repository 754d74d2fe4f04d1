"""What the loads say, and what would relieve them, in words."""

import pandas as pd

from scheduler.planning.sustained.ceiling import Ceiling, Remedy

CEILING = "This is a ceiling: it assumes full batches and no setups, and batches are seldom full."


def ceiling_text(ceiling: Ceiling, is_changed: bool = False) -> str:
    """`is_changed` if it is a scenario's, whose starts may not be today's."""
    top, room = ceiling.loads[0], ceiling.most_starts - 100
    limit = top.group if top.busiest_load < top.load + 0.01 else f"{top.busiest_tool} in {top.group}"
    starts = "these starts" if is_changed else "today's starts"
    if room <= 0:
        return f"The area cannot keep up with {starts}: {limit} would need {top.busiest_load:.0%} of its time."
    most = f"The area can take at most {room:.0f}% more than {starts}."
    return f"{most} The limit is {limit}, at a load of {top.busiest_load:.0%}."


def remedy_table(ceiling: Ceiling) -> pd.DataFrame:
    rows = []
    for each in ceiling.remedies:
        raises_it = round(each.most_starts) > round(ceiling.most_starts)
        room = room_text(each.most_starts) if raises_it else "No more, by itself"
        rows.append((each.text, room, f"{each.group}, to {each.load:.0%}"))
    return pd.DataFrame(rows, columns=["Change", "Room for starts then", "Relieves"])


def room_text(most_starts: float) -> str:
    return f"{most_starts - 100:+.0f}%".replace("-", "−")


def best_remedies(ceiling: Ceiling) -> list[Remedy]:
    """For the bottleneck: a new tool, and then a qualification, as far as each helps."""
    best: dict[str, Remedy] = {}
    for each in ceiling.remedies:
        if each.group == ceiling.bottleneck:
            best.setdefault(each.change["kind"], each)
    return [best[kind] for kind in ("add_tool", "qualify") if kind in best]


def remedy_text(ceiling: Ceiling) -> str:
    """What one more tool buys, beside the best qualification."""
    best, sentences = best_remedies(ceiling), []
    for each in best:
        if each.change["kind"] == "add_tool":
            subject = f"One more tool like {each.change['like']}"
        else:
            subject = f"Qualifying {each.change['tool']} for {each.change['recipe']}"
        before, after = room_text(ceiling.most_starts), room_text(each.most_starts)
        sentences.append(f"{subject} moves the room for starts from {before} to {after}.")
    if all(each.change["kind"] != "qualify" for each in best):
        sentences.append(f"No qualification within {ceiling.bottleneck} would help.")
    return " ".join(sentences)
