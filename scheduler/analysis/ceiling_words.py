"""What the loads say, and what would relieve them, in words."""

import pandas as pd

from scheduler.planning.sustained.ceiling import Ceiling, Remedy

CEILING = "This is a ceiling: it assumes full batches and no setups, and batches are seldom full."
TIGHT_LOAD = 0.85


def ceiling_text(ceiling: Ceiling, is_changed: bool = False) -> str:
    """Says how far starts can rise, and what limits them. Set `is_changed` for the ceiling of a scenario."""
    top, room = ceiling.loads[0], ceiling.most_starts - 100
    limit = top.group if top.busiest_load < top.load + 0.01 else f"{top.busiest_tool} in {top.group}"
    starts = "these starts" if is_changed else "today's starts"
    if room <= 0:
        return f"The area cannot keep up with {starts}: {limit} would need {top.busiest_load:.0%} of its time."
    most = f"Even with full batches, the area can take at most {room:.0f}% more than {starts}."
    text = f"{most} The limit is {limit}, at a load of {top.busiest_load:.0%}."
    return f"{text} A real floor may not keep up with that: simulate it." if top.busiest_load > TIGHT_LOAD else text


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
    """Returns the best new tool and the best qualification for the bottleneck, in that order, if there are any."""
    best: dict[str, Remedy] = {}
    for each in ceiling.remedies:
        if each.group == ceiling.bottleneck:
            best.setdefault(each.change["kind"], each)
    return [best[kind] for kind in ("add_tool", "qualify") if kind in best]


def remedy_text(ceiling: Ceiling) -> str:
    """Says how the best new tool and the best qualification would each change the room for starts."""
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
