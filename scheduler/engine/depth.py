"""How much a run does beside its search."""

from enum import Enum, auto


class Depth(Enum):
    COMPARED = auto()  # it also gives the dispatch rule's plan and the lower bound
    PLAN_ONLY = auto()
    QUICK = auto()  # nor does it prove that a lost QTL had to be lost; any algorithm may start from a given plan
