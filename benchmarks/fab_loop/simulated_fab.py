"""The simulator, with a log of what happens at its furnaces. Its times are seconds, and its objects have no types."""

import random
from collections import Counter, defaultdict, deque
from typing import Any, Protocol

DAY, WARM_UP_DAYS = 86400, 20
WEIGHTS = {10: 1, 20: 5, 30: 10}  # by the simulator's priority
COUNTS = (
    "lots",
    "runs",
    "short_runs",
    "short_on_a_clock",
    "misses",
    "came_late",
    "refusals",
    "due_loads",
    "changed_loads",
)


class Policy(Protocol):
    def review(self) -> None: ...

    def next_batch(self, machine: Any) -> list[Any] | None: ...


def is_furnace(machine_or_step: Any) -> bool:
    return bool(machine_or_step.family.startswith("Diffusion"))


class SimulatedFab:
    def __init__(self, dataset: str, seed: int, days: float) -> None:
        from simulation.file_instance import FileInstance
        from simulation.plugins.interface import IPlugin
        from simulation.randomizer import Randomizer
        from simulation.read import read_all

        self.begin, self.end = WARM_UP_DAYS * DAY, (WARM_UP_DAYS + days) * DAY
        self.count = Counter[str]()
        self.waited = self.weighted_waited = 0.0
        self.clocks: dict[Any, dict[int, tuple[float, float]]] = defaultdict(dict)  # by lot and step: start and limit
        self.last_run: dict[Any, tuple[Any, float]] = {}  # by lot: its machine and start
        self.recent_waits: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=100))  # by tool group
        Randomizer().random.seed(seed)
        _give_breakdowns_their_own_dice(seed)
        log = IPlugin()
        log.on_dispatch = self._on_dispatch
        self.instance = FileInstance(read_all(dataset), self.end + DAY, True, [log])

    def play(self, until: float, policy: Policy | None = None) -> None:
        """All but the furnaces follow the simulator's own rule. Without a policy, they do too."""
        from simulation.dispatching.dispatcher import dispatcher_map
        from simulation.greedy import get_lots_to_dispatch_by_machine

        fab = self.instance
        while not fab.next_decision_point() and fab.current_time < until:
            if policy:
                policy.review()
            machine = next(iter(fab.usable_machines))
            if policy and is_furnace(machine):
                lots = policy.next_batch(machine)
            else:
                machine, lots = get_lots_to_dispatch_by_machine(fab, dispatcher_map["fifo"], machine)
            if lots is None:
                fab.usable_machines.remove(machine)
            else:
                fab.dispatch(machine, lots)

    def figures(self) -> dict[str, float]:
        """Waits are minutes in front of a furnace, per lot. No furnace could have saved the lots that `came_late`.

        Those include the lots that were past their deadline when the policy took over.
        """
        for lot in self.instance.active_lots:
            if lot.waiting_machines and is_furnace(lot.actual_step):
                self._count_wait(lot, self.end)
        waits = {"wait": self.waited, "weighted_wait": self.weighted_waited}
        means = {name: round(minutes / self.count["lots"], 1) for name, minutes in waits.items()}
        return means | {name: self.count[name] for name in COUNTS}

    def _on_dispatch(self, fab: Any, machine: Any, lots: list[Any], machine_done: float, lot_done: float) -> None:
        now = fab.current_time
        counts = now >= self.begin and is_furnace(machine)
        has_clock = any(lot.actual_step.order in self.clocks[lot] for lot in lots)
        for lot in lots:
            step, self.last_run[lot] = lot.actual_step, (machine, now)
            self.recent_waits[machine.family].append(now - lot.free_since)
            clock = self.clocks[lot].pop(step.order, None)
            if counts:
                self._count_wait(lot, now)
                self.count["lots"] += 1
            if counts and clock:
                self.count.update(misses=now > sum(clock), came_late=max(lot.free_since, self.begin) > sum(clock))
            if step.cqt_time:
                self.clocks[lot][step.cqt_for_step] = lot_done, step.cqt_time
        if counts:
            is_short = len(lots) < lots[0].actual_step.batch_min
            self.count.update(runs=1, short_runs=is_short, short_on_a_clock=is_short and has_clock)

    def _count_wait(self, lot: Any, until: float) -> None:
        minutes = (until - max(lot.free_since, self.begin)) / 60
        self.waited += minutes
        self.weighted_waited += WEIGHTS[lot.priority] * minutes


def _give_breakdowns_their_own_dice(seed: int) -> None:
    """So that they do not depend on what a policy does."""
    from simulation.events import BreakdownEvent
    from simulation.randomizer import Randomizer

    handle = getattr(BreakdownEvent.handle, "original", BreakdownEvent.handle)

    def with_own_dice(event: Any, instance: Any) -> None:
        usual, Randomizer().random = Randomizer().random, random.Random(f"{seed} {event.machine.idx} {event.timestamp}")
        handle(event, instance)
        Randomizer().random = usual

    vars(with_own_dice)["original"] = handle
    BreakdownEvent.handle = with_own_dice
