"""Prints each measurement beside its target, and fails if one is missed."""

import sys


class Targets:
    def __init__(self) -> None:
        self._missed = 0

    def at_most(self, label: str, value: float, target: float) -> None:
        self._report(label, value, f"at most {target:,}", value <= target)

    def at_least(self, label: str, value: float, target: float) -> None:
        self._report(label, value, f"at least {target:,}", value >= target)

    def exit(self) -> None:
        sys.exit(1 if self._missed else 0)

    def _report(self, label: str, value: float, target: str, met: bool) -> None:
        self._missed += not met
        print(f"{label:<52}{value:>14,.2f}   {target:<20}{'' if met else 'MISSED'}", flush=True)
