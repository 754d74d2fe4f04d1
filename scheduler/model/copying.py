"""A quicker `dataclasses.replace`. A replan of a whole fab copies lots and steps tens of thousands of times."""

import dataclasses
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any


@cache
def _is_plain(kind: type) -> bool:
    """Whether instances of this class hold their fields and nothing else."""
    has_cache = any(isinstance(member, cached_property) for base in kind.__mro__ for member in vars(base).values())
    return not (has_cache or hasattr(kind, "__post_init__") or hasattr(kind, "__slots__"))


def _replace(item: Any, /, **changes: Any) -> Any:
    kind: type = type(item)
    if not _is_plain(kind):
        return dataclasses.replace(item, **changes)
    copy: Any = object.__new__(kind)
    copy.__dict__.update(item.__dict__, **changes)
    return copy


if TYPE_CHECKING:  # so that mypy still checks the fields' names and types
    from dataclasses import replace as replace
else:
    replace = _replace
