"""What the words in a table mean: states, flags and priorities, by the planner's answers or by `vocabulary.toml`.

It gives tables with one `state` in our own words, priorities as numbers, and no rows that do not count.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from scheduler.model.wording import listed
from scheduler.reading.cells import NO, YES, parse_number
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.headings import ignored_columns, match_headings, squeezed
from scheduler.reading.recognition.spelling import PLACEHOLDERS
from scheduler.reading.tables import Tables, number_text

WAITING, RUNNING, HOLD, FINISHED, SKIP, KEEP = "waiting", "running", "hold", "finished", "skip", "keep"
HELD_IN_TOOL, HOT, UNKNOWN = "held in its tool", "hot", "unknown"
DONE, LEFT = "done", "left"  # the lot has done its row's step; it has left its row's tool
UNSAID = "unsaid"  # the row has a state, such as Active, that tells nothing of where the lot is
IN_TOOL = RUNNING, HELD_IN_TOOL
WORD = "\0word"  # a column that is added: the heading and the word that decided a lot's state
IS_HOT = "\0hot"  # likewise: filled on the rows of a hot lot
INACTIVE = "\0inactive"  # likewise: filled on the rows of a revision that is not the active one
_HOT_FLAG = re.compile(r"(is)?(super)?(hot|rush|urgent|expedite)(lot)?(flag|ind|yn)?")
_CLASS = re.compile(r"(lot)?(priority|prio)(class|name|type|level|text|category|code)|lot(class|type)")
Meaning = Callable[[str], str]


@cache
def vocabulary() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))


def known_meaning(table: str, text: str) -> str:
    """Return the vocabulary's meaning of the whole text, or else of its first part (UDT in UDT-Repair), or UNKNOWN."""
    words = _words(table if table in ("lots", "tools") else "rows")
    parts = [squeezed(part) for part in re.split(r"[\W_]+", text) if part]
    if squeezed(text) in words or not parts:
        return words.get(squeezed(text), UNKNOWN)
    # Of several parts the most cautious counts: a lot in RUN-HOLD is held, and a tool in SBY-Repair is down.
    found, first = {words.get(part) for part in parts}, words.get(parts[0], UNKNOWN)
    return UNKNOWN if first in (UNKNOWN, KEEP) else next((each for each in (HOLD, "down") if each in found), first)


@cache
def _words(section: str) -> dict[str, str]:
    return {word: meaning for meaning, words in vocabulary()[section].items() for word in words}


def columns_with_meaning(table: str, frame: pd.DataFrame, options: ReadOptions) -> dict[str, Meaning]:
    """Return, for each column whose words mean something, a function from a cell to its meaning."""
    told = _told(table, frame, options)
    found = {}
    for heading in [*(["state"] if "state" in frame else []), *dict.fromkeys([*ignored_columns(table, frame), *told])]:
        rule = {} if heading == "state" else _rule_for(table, heading, frame[heading])
        if heading in told or rule is not None:
            found[heading] = _meaning(table, heading, rule or {}, told.get(heading, {}))
    if table == "lots":
        for heading in ignored_columns(table, frame):
            if heading not in found and _tells_urgency(heading, frame[heading]):
                found[heading] = _urgency
    return found


def _told(table: str, frame: pd.DataFrame, options: ReadOptions) -> dict[str, dict[str, str]]:
    """Return the meanings that the planner gave, by column and word. A column may go by the file's heading or ours."""
    found, names = {}, {squeezed(name): name for name in frame.columns}
    for key, words in options.values.items():
        owner, _, heading = key.partition(":")
        match = match_headings([heading], table, options.columns).get(0) if owner == table else None
        if owner == table and (name := names.get(squeezed(heading)) or (match and names.get(squeezed(match.column)))):
            found[name] = {word if word == "*" else squeezed(word) or word: meaning for word, meaning in words.items()}
    return found


def _rule_for(table: str, heading: str, cells: pd.Series) -> dict[str, str] | None:
    words = {cell for cell in cells.unique() if cell and cell.lower() not in PLACEHOLDERS}
    for rule in vocabulary()["columns"]:
        if (
            table not in rule["tables"]
            or heading.endswith("(ignored)")
            or not re.search(rule["heading"], squeezed(heading))
        ):
            continue
        is_flag = {word.lower() for word in words} <= YES | NO
        if "other" in rule and len(cells) > 1 and all(_is_strange(table, cell) for cell in cells.unique()):
            return {}  # not every lot is on hold, so one of these words must mean no
        if "other" in rule or (is_flag and {"yes", "no"} & rule.keys()):
            return rule
        if not {"yes", "no"} & rule.keys() and any(known_meaning(table, word) != UNKNOWN for word in words):
            return None if is_flag else rule
    return None


def _is_strange(table: str, cell: str) -> bool:
    return cell.lower() not in ("", *PLACEHOLDERS, *YES, *NO) and known_meaning(table, cell) == UNKNOWN


def _meaning(table: str, heading: str, rule: dict[str, str], told: dict[str, str]) -> Meaning:
    is_ours = heading != "state" and not ignored_columns(table, [heading])

    def meaning(cell: str) -> str:
        if (word := squeezed(cell) or cell) in told:
            return told[word]
        if not cell or cell.lower() in PLACEHOLDERS:
            return KEEP
        if "*" in told or is_ours:
            return told.get("*", KEEP)
        if {"yes", "no"} & rule.keys() and cell.lower() in YES | NO:
            return rule.get("yes" if cell.lower() in YES else "no", KEEP)
        known = known_meaning(table, cell)
        return rule["other"] if "other" in rule and known != KEEP else known

    return meaning


def _tells_urgency(heading: str, cells: pd.Series) -> bool:
    words = [cell for cell in cells.unique() if cell]
    if _HOT_FLAG.fullmatch(squeezed(heading)):
        return all(word.lower() in YES | NO for word in words)
    return bool(_CLASS.fullmatch(squeezed(heading))) and all(squeezed(w) in vocabulary()["priorities"] for w in words)


def hot_flag_heading(lots: pd.DataFrame) -> str:
    """Return the heading of the column in which a Y makes a lot hot, or a heading to add if there is none."""
    flags = (name for name in ignored_columns("lots", lots) if _HOT_FLAG.fullmatch(squeezed(name)))
    return next((name for name in flags if _tells_urgency(name, lots[name])), "hot lot")


def _urgency(cell: str) -> str:
    return HOT if cell.lower() in YES else str(vocabulary()["priorities"].get(squeezed(cell), KEEP))


def interpreted(tables: Tables) -> Tables:
    frames, warnings = dict(tables.frames), list(tables.warnings)
    for table, frame in tables.frames.items():
        columns = columns_with_meaning(table, frame, tables.options)
        meanings = {
            name: frame[name].map({c: of(c.strip()) for c in frame[name].unique()}) for name, of in columns.items()
        }
        doubts: list[str] = []
        if table == "lots":
            changed = _lots(tables, frame, meanings, doubts)
        elif table == "tools":
            changed = _tools(frame, meanings, doubts)
        else:
            changed = _rows(table, frame, meanings, doubts)
        frames[table] = changed.drop(columns=ignored_columns(table, columns))
        warnings += [f"{tables.source(table)}: {doubt}" for doubt in doubts]
    return replace(tables, frames=frames, warnings=tuple(warnings))


def _where(frame: pd.DataFrame, meanings: dict[str, pd.Series], *wanted: str) -> pd.Series:
    """Return for each row the heading and word of the first column with a `wanted` meaning, or an empty text."""
    found = pd.Series("", frame.index, dtype=str)
    for name, own in reversed(meanings.items()):
        if (is_wanted := own.isin(wanted)).any():
            found = found.mask(is_wanted, f"{name} “" + frame[name] + "”")
    return found


def _lots(tables: Tables, frame: pd.DataFrame, meanings: dict[str, pd.Series], doubts: list[str]) -> pd.DataFrame:
    state, word = pd.Series("", frame.index, dtype=str), pd.Series("", frame.index, dtype=str)
    if "state" in frame:
        state = state.mask(frame["state"].str.strip() != "", UNSAID)
    occurring = {meaning for own in meanings.values() for meaning in own.unique()}
    for meaning in (WAITING, LEFT, RUNNING, DONE, UNKNOWN, HOLD, FINISHED, SKIP):  # a later one overrules
        if meaning not in occurring:
            continue
        said = _where(frame, meanings, meaning)
        is_in_tool = (state == RUNNING) & (meaning == HOLD)
        is_at_odds = state.isin([WAITING, RUNNING]) & (meaning == DONE)
        meant = pd.Series(meaning, frame.index).mask(is_in_tool, HELD_IN_TOOL).mask(is_at_odds, UNKNOWN)
        state = state.mask(said != "", meant)
        word = word.mask(said != "", said.mask(is_at_odds, word + " beside " + said))
    changed = frame.assign(**{WORD: word}, state=state)
    if "tool" in frame:  # the tool of a waiting lot is its last or its next
        changed["tool"] = frame["tool"].mask((state == HOLD) & (_where(frame, meanings, WAITING) != ""), "")
    changed = _with_track_times(changed)
    if "recipe" in frame:  # for a lot on a route, its recipe and tool group describe only the present step
        routed = pd.Series(tables.routed_rows(), frame.index, dtype=bool)
        changed = changed.assign(
            **{name: frame[name].mask(routed, "") for name in ("recipe", "tool_group") if name in frame}
        )
    if (priorities := _priorities(tables, frame, meanings, doubts)) is not None:
        changed["priority"] = priorities
    return changed.assign(**{IS_HOT: _hot_rows(frame, meanings)})


def _with_track_times(lots: pd.DataFrame) -> pd.DataFrame:
    """Fill an empty `since` from the track-in or track-out.

    A track-in with no track-out may mean that the lot is still in the tool, whatever its state says.
    """
    cells = lots.reindex(columns=["state", "tool", "since", "track_in", "track_out"], fill_value="").astype(str)
    state = cells["state"]
    is_open = (cells["tool"] != "") & (cells["track_in"] != "") & (cells["track_out"] == "")
    if "tool" in lots:
        lots = lots.assign(tool=cells["tool"].mask(state.isin([FINISHED, SKIP]) & ~is_open, ""))
    if "track_in" not in lots and "track_out" not in lots:
        return lots
    # Without a column for track-outs, a waiting lot's track-in is just its last one.
    is_in_doubt = is_open & state.isin([UNSAID, "", WAITING] if "track_out" in lots else [UNSAID, ""])
    may_be_inside = is_in_doubt | state.isin(IN_TOOL) | (is_open & state.isin([HOLD, UNKNOWN, FINISHED, SKIP]))
    stand_in = cells["track_out"].mask(may_be_inside, cells["track_in"])
    return lots.assign(state=state.mask(is_in_doubt, UNSAID), since=stand_in.mask(cells["since"] != "", cells["since"]))


def _hot_rows(frame: pd.DataFrame, meanings: dict[str, pd.Series]) -> pd.Series:
    """Return a column that is filled where a flag marks the lot as hot, or its priority is a word such as Bullet."""
    found, known = _where(frame, meanings, HOT), vocabulary()["priorities"]
    for name in frame.columns:
        if name == "priority" or (name in meanings and _CLASS.fullmatch(squeezed(name))):
            hot_words = [word for word in frame[name].unique() if known.get(squeezed(word), 0) >= known[HOT]]
            found = found.mask(frame[name].isin(hot_words), HOT)
    return found


def _priorities(
    tables: Tables, frame: pd.DataFrame, meanings: dict[str, pd.Series], doubts: list[str]
) -> list[str] | None:
    """Return the priority cells as numbers, where higher is more urgent, or None if no row has a priority.

    A word counts only where there is no number, and a lot that is flagged as hot ranks above all others.
    """
    known, cells = vocabulary()["priorities"], frame["priority"].tolist() if "priority" in frame else [""] * len(frame)
    by_word: list[float | None] = [known.get(squeezed(cell)) for cell in cells]
    for own in meanings.values():
        by_word = [
            old if (new := parse_number(meaning)) is None else new for old, meaning in zip(by_word, own, strict=True)
        ]
    numbers = [parse_number(cell.strip()) for cell in cells]
    given = [number for number in numbers if number is not None]
    lowest_first = tables.options.lowest_first
    if lowest_first is None and len(set(given)) > 1:
        lowest_first = _words_rank_lowest_first(numbers, by_word)
        if lowest_first is None and any(tables.routed_rows()) and _lowest_is_rare(given):
            doubts.append(
                "a higher priority is read as more urgent, but few lots have the lowest. Say which is the most urgent."
            )
    if lowest_first and given:
        turn = max(given) + max(min(given), 1)
        numbers = [None if number is None else turn - number for number in numbers]
    values = [word if number is None else number for number, word in zip(numbers, by_word, strict=True)]
    top = known[HOT] * max([1.0, *filter(None, values)])
    values = [top if said else value for value, said in zip(values, _where(frame, meanings, HOT), strict=True)]
    if all(value is None for value in values):
        return None
    return [cell if value is None else number_text(value) for cell, value in zip(cells, values, strict=True)]


def _words_rank_lowest_first(numbers: list[float | None], words: list[float | None]) -> bool | None:
    pairs = sorted({(word, number) for number, word in zip(numbers, words, strict=True) if None not in (number, word)})
    return None if not pairs or pairs[0][0] == pairs[-1][0] else (pairs[-1][1] or 0) < (pairs[0][1] or 0)


def _lowest_is_rare(numbers: list[float]) -> bool:
    """Whether at least half the lots share a priority above the lowest. As hot lots are few, the lowest may be hot."""
    usual, count = Counter(numbers).most_common(1)[0]
    return usual > min(numbers) and count >= len(numbers) / 2


def _tools(frame: pd.DataFrame, meanings: dict[str, pd.Series], doubts: list[str]) -> pd.DataFrame:
    if not meanings:
        return frame
    unknown = _where(frame, meanings, UNKNOWN)
    for word in dict.fromkeys(filter(None, unknown)):
        names = listed(frame.get("tool", unknown)[unknown == word].tolist())
        doubts.append(f"the {word} is not known, so nothing is planned on {names}. Say whether it means up or down.")
    is_down = _where(frame, meanings, "down", SKIP, UNKNOWN) != ""
    return frame.assign(state=is_down.map({True: "down", False: ""}).astype(str))


def _rows(table: str, frame: pd.DataFrame, meanings: dict[str, pd.Series], doubts: list[str]) -> pd.DataFrame:
    for word in dict.fromkeys(filter(None, _where(frame, meanings, UNKNOWN))):
        doubts.append(f"the {word} is not known, and its rows count. Say what it means.")
    skipped = _where(frame, meanings, SKIP) != ""
    if not skipped.any():
        return frame
    if table == "routes" and {"route", "revision"} <= set(frame.columns):
        # A lot may still follow a revision that is no longer the active one.
        is_inactive = skipped.groupby([frame["route"], frame["revision"]]).transform("all")
        frame, skipped = frame.assign(**{INACTIVE: is_inactive.map({True: "yes", False: ""})}), skipped & ~is_inactive
    return frame.mask(skipped, "")
