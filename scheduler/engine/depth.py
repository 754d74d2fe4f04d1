"""How much a run does beside its search."""

from enum import Enum, auto


class Depth(Enum):
    COMPARED = auto()  # the run also gives the dispatch rule's plan and the lower bound
    PLAN_ONLY = auto()  # the run gives neither
    QUICK = auto()  # as PLAN_ONLY, with no proof that a lost QTL had to be lost; any algorithm may start from a plan
