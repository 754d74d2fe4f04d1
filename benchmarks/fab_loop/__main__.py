"""python -m benchmarks.fab_loop SIMULATOR HVLM|LVHM [--policies rule solve live] [--seeds 0 1 2] [--every MINUTES]

SIMULATOR is a checkout of github.com/prosysscience/PySCFabSim-release. After one warm-up under the simulator's own
rule, the furnaces follow each policy through the same breakdowns. It needs a system that can fork.
"""

import argparse
import json
import multiprocessing
import sys
from statistics import mean
from typing import Any

from benchmarks.fab_loop.policies import POLICIES
from benchmarks.fab_loop.simulated_fab import SimulatedFab
from benchmarks.targets import Targets

Figures = dict[str, float]


def played(fab: SimulatedFab, name: str, every: float) -> Figures:
    """In a copy of this process, so that each policy starts from the same floor."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def play() -> None:
        with POLICIES[name](fab, every) as policy:
            fab.play(fab.end, policy)
        sender.send(fab.figures())

    process = context.Process(target=play)
    process.start()
    sender.close()
    figures: Figures = receiver.recv()
    process.join()
    return figures


def arguments() -> Any:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("simulator")
    parser.add_argument("model", choices=["HVLM", "LVHM"])
    parser.add_argument("--policies", nargs="+", choices=list(POLICIES), default=["rule", "live"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--every", type=float, default=30)
    parser.add_argument("--days", type=float, default=5)
    return parser.parse_args()


def main() -> None:
    options, found = arguments(), dict[str, list[Figures]]()
    sys.path.insert(0, options.simulator)
    for seed in options.seeds:
        fab = SimulatedFab(f"{options.simulator}/datasets/SMT2020_{options.model}", seed, options.days)
        fab.play(fab.begin)
        for name in options.policies:
            found.setdefault(name, []).append(played(fab, name, options.every))
            print(json.dumps({"seed": seed, "policy": name} | found[name][-1]), flush=True)
    if not {"rule", "live"} <= found.keys():
        return
    rule, live = ({key: mean(each[key] for each in found[name]) for key in found[name][0]} for name in ("rule", "live"))
    targets = Targets()
    targets.at_least(
        "Weighted wait under the rule's (%)", 100 - 100 * live["weighted_wait"] / rule["weighted_wait"], 12
    )
    targets.at_most("Short runs (%)", 100 * live["short_runs"] / live["runs"], 2)
    targets.at_most("Preventable QTL misses a seed", live["misses"] - live["came_late"], 0)
    targets.exit()


if __name__ == "__main__":
    main()
