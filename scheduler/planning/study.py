"""What a study runs. Every run has a key that spells out its settings, so a saved one is never run again."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from scheduler.model.algorithms import EVOLUTIONARY
from scheduler.model.case import Case
from scheduler.model.errors import InputError
from scheduler.model.result import Progress
from scheduler.model.settings import Settings
from scheduler.planning.study_trials import Record, search_trial, unadjustable_trial
from scheduler.planning.tasks import Effort, run_tasks

EXPERIMENTS = {
    "compare": "Algorithms at equal time",
    "regrouping": "DBSA with and without regrouping",
    "unadjustable": "Unadjustable individuals",
    "tuning": "Taguchi tuning",
}
FACTORS = {"population": "Population", "iterations": "Iterations", "local_search": "Local-search rounds"}
LEVEL_SCALES = {"population": (1 / 2, 1, 3 / 2), "iterations": (2 / 3, 1, 4 / 3), "local_search": (1 / 2, 1, 3 / 2)}
L9 = [(first, second, (first + second) % 3) for first in range(3) for second in range(3)]
MOST_SEEDS = 1000


@dataclass(frozen=True)
class Study:
    """The experiments to run, with one core for each run. `seconds` limits all runs but those of tuning.

    In tuning, `population`, `iterations` and `local_search` are the middle of the three levels.
    """

    experiments: Sequence[str] = tuple(EXPERIMENTS)
    algorithms: Sequence[str] = EVOLUTIONARY
    seeds: int = 10
    seconds: float = 3.0
    population: int = 30
    iterations: int = 30
    local_search: int = 20

    def __post_init__(self) -> None:
        if not self.experiments or not set(self.experiments) <= set(EXPERIMENTS):
            raise InputError(f"Choose one experiment or more from: {', '.join(EXPERIMENTS)}.")
        if "compare" in self.experiments and not self.algorithms:
            raise InputError("Choose one algorithm or more to compare.")
        if not 2 <= self.seeds <= MOST_SEEDS:
            raise InputError(f"A study cannot have {self.seeds} seeds. Use 2 to {MOST_SEEDS:,}.")
        if "tuning" in self.experiments and any(len(set(levels)) < 3 for levels in self.levels.values()):
            raise InputError(
                "Tuning needs three levels of each parameter: use at least 4, 2 and 2 for the middle ones."
            )
        for experiment in self.experiments:
            self.variants(experiment)  # raises for settings out of range

    @property
    def levels(self) -> dict[str, list[int]]:
        return {name: [round(getattr(self, name) * scale) for scale in LEVEL_SCALES[name]] for name in FACTORS}

    def variants(self, experiment: str) -> dict[str, Settings | bool]:
        """Maps each label to the settings to run or, for `unadjustable`, to whether the QTLs are set to zero."""
        timed = partial(Settings, time_limit=self.seconds, population=self.population, local_search=self.local_search)
        if experiment == "compare":
            return {algorithm: timed(algorithm=algorithm) for algorithm in self.algorithms}
        if experiment == "regrouping":
            return {"With regrouping": timed(algorithm="dbsa"), "Without": timed(algorithm="dbsa", regrouping=False)}
        if experiment == "unadjustable":
            return {"The case's QTLs": False, "Zero QTLs": True}
        rows = [[levels[level] for levels, level in zip(self.levels.values(), row, strict=True)] for row in L9]
        return {
            f"{size} × {iterations} × {rounds}": Settings(
                algorithm="dbsa", population=size, iterations=iterations, local_search=rounds
            )
            for size, iterations, rounds in rows
        }

    def results(self, experiment: str, records: Mapping[str, Record]) -> dict[str, list[Record]]:
        """Maps each label to its records, for only the seeds that every variant has finished, so all compare alike."""
        variants = self.variants(experiment)
        seeds = [seed for seed in range(self.seeds) if all(_key(each, seed) in records for each in variants.values())]
        return {label: [records[_key(variant, seed)] for seed in seeds] for label, variant in variants.items() if seeds}

    def runs(self) -> dict[str, tuple[Settings | bool, int]]:
        """Maps each run's key to (variant, seed).

        The order is by seed, so a stopped study has runs of every variant.
        """
        variants = [variant for experiment in self.experiments for variant in self.variants(experiment).values()]
        return {_key(variant, seed): (variant, seed) for seed in range(self.seeds) for variant in variants}


def _key(variant: Settings | bool, seed: int) -> str:
    if isinstance(variant, bool):
        return f"unadjustable zero_qtls={variant} seed={seed}"
    names = "time_limit", "population", "iterations", "local_search", "regrouping"
    return " ".join([variant.algorithm, *(f"{name}={getattr(variant, name)}" for name in names), f"seed={seed}"])


def run_study(case: Case, study: Study, saved: Mapping[str, Record], effort: Effort) -> Iterator[tuple[str, Record]]:
    """Yield (key, record) for each run that is not yet in `saved`, as it finishes."""
    runs = study.runs()
    keys = [key for key in runs if key not in saved]
    tasks: list[Callable[..., Record]] = [
        partial(unadjustable_trial, case, variant, seed)
        if isinstance(variant, bool)
        else partial(search_trial, case, replace(variant, seed=seed))
        for variant, seed in map(runs.__getitem__, keys)
    ]

    def report(done: int) -> None:
        effort.progress(Progress(f"{done} of {len(runs)} runs done", done / len(runs)))

    report(len(runs) - len(keys))
    for count, (index, record) in enumerate(run_tasks(tasks, effort.workers, effort.stop), 1):
        yield keys[index], record
        report(len(runs) - len(keys) + count)
