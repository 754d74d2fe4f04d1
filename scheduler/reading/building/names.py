"""Matches the names in cells to those that the case has."""

import difflib
import re
from collections.abc import Collection, Iterable

from scheduler.model.case import Tool
from scheduler.reading.recognition.headings import squeezed


def near_name(name: str, known: Collection[str]) -> str | None:
    """Return a known name of which `name` may be a misspelling or a variant, or None.

    Names with different digits are different things, and do not count as misspellings of each other.
    """
    plain, digits = squeezed(name), _digits(name)
    for other in known:
        if name.lower().startswith(tuple(other.lower() + mark for mark in "-_. ")) or plain == squeezed(other):
            return other
    alike = {squeezed(other): other for other in known if _digits(other) == digits}
    close = difflib.get_close_matches(plain[:100], alike, n=1, cutoff=0.79)
    return alike[close[0]] if close else None


def _digits(name: str) -> list[str]:
    return [run.lstrip("0") for run in re.findall(r"\d+", name)]


def tools_named(cell: str, tools: Iterable[Tool]) -> tuple[set[str], list[str]]:
    """The tools in a list of tools and groups, and the names that are neither."""
    members: dict[str, set[str]] = {}
    for tool in tools:
        members.setdefault(tool.group, set()).add(tool.name)
        members[tool.name] = members.get(tool.name, set()) | {tool.name}
    parts = [cell] if cell in members else [part.strip() for part in re.split(r"[,;|，、]", cell)]
    names = [name for part in parts for name in ([part] if part in members else re.split(r"[\s/]+", part)) if name]
    return {tool for name in names for tool in members.get(name, ())}, [name for name in names if name not in members]
