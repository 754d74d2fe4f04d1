from dataclasses import dataclass


@dataclass(frozen=True)
class Operators:
    mutation: bool = True
    by_cluster: bool = True
    by_time: bool = True
    selection: bool = True
    by_segment: bool = False
    reordering: bool = True


IN_USE = Operators()
