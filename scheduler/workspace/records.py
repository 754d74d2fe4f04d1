"""Cases, scenarios and runs as they come out of the store."""

import json
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache

from scheduler.analysis.comparison import Comparison
from scheduler.analysis.simulated import Simulated
from scheduler.model.errors import InputError
from scheduler.model.result import Result
from scheduler.model.settings import Settings
from scheduler.planning.changes import Change
from scheduler.planning.simulating.simulation import Outcome, Simulation
from scheduler.planning.sustained.capacity import Outlook
from scheduler.planning.sustained.replay import Replay, Replayed, replay_fab, with_routes
from scheduler.reading.case_inputs import Inputs
from scheduler.workspace.codec import Json, decode_comparison, decode_inputs, decode_result
from scheduler.workspace.sustained_codec import decode_outlook, decode_replayed

QUEUED, RUNNING, DONE, FAILED, INTERRUPTED = "queued", "running", "done", "failed", "interrupted"
PLAN, REPLAN, WHAT_IF, SWEEP, STUDY = "plan", "replan", "what-if", "sweep", "study"
SIMULATION, EDIT = "simulation", "edit"
REPLAY, CAPACITY = SUSTAINED = "replay", "capacity"  # these are about a history or rates, and not today's lots


@dataclass(frozen=True)
class SavedCase:
    id: str
    name: str
    revision: int
    inputs: Inputs


@dataclass(frozen=True)
class Upload:
    """Files as they were uploaded, each as (name, content), and the tables that were read from them."""

    files: list[tuple[str, bytes]]
    tables: list[str]


@dataclass(frozen=True)
class Scenario:
    id: str
    case_id: str
    name: str
    revision: int
    changes: list[Change]


@dataclass(frozen=True)
class RunSummary:
    """A run without its stored JSON.

    `fingerprint` is the case's when the run began. `total` is its plan's weighted cycle time in minutes, if any.
    """

    id: str
    case_id: str
    name: str
    kind: str
    created: str
    status: str
    fingerprint: str
    total: float | None

    @property
    def active(self) -> bool:
        return self.status in (QUEUED, RUNNING)

    @property
    def is_plan(self) -> bool:
        """Whether it plans the real case, as opposed to trying something out."""
        return self.kind in (PLAN, REPLAN, EDIT)

    @property
    def has_result(self) -> bool:
        return self.total is not None and not self.active

    @property
    def label(self) -> str:
        return f"{self.name}, made {self.started_at:%d %b %H:%M}"

    @property
    def started_at(self) -> datetime:
        return datetime.fromisoformat(self.created).astimezone().replace(tzinfo=None)


@dataclass(frozen=True)
class Run(RunSummary):
    """A run with its stored JSON.

    `request` is what its job needs beside inputs and settings, and `findings` is what the job yields beside a plan.
    """

    texts: dict[str, str | None]

    def _json(self, column: str) -> Json:
        return json.loads(self.texts[column] or "{}")

    @property
    def inputs(self) -> Inputs:
        return inputs_from(self.texts["inputs"])

    @property
    def settings(self) -> Settings:
        return Settings(**self._json("settings"))

    @cached_property
    def request(self) -> Json:
        return self._json("request")

    @cached_property
    def stored_result(self) -> Json:
        return self._json("result")

    @cached_property
    def findings(self) -> Json:
        return self._json("findings")

    @cached_property
    def _outcome(self) -> Result | InputError | None:
        try:
            return _result_from(self.texts["result"], self.texts["inputs"]) if self.texts["result"] else None
        except InputError as error:
            return error

    @property
    def result(self) -> Result | None:
        return self._outcome if isinstance(self._outcome, Result) else None

    @property
    def error(self) -> str:
        return str(self._outcome) if isinstance(self._outcome, InputError) else self._json("failure").get("message", "")

    @property
    def set_aside(self) -> list[str]:
        """The lots without which a failed run could succeed."""
        return self._json("failure").get("set_aside", [])

    @cached_property
    def comparison(self) -> Comparison | None:
        if self.kind != WHAT_IF or self.result is None:
            return None
        base = inputs_from(json.dumps(self.request["base_inputs"]))
        return decode_comparison(self.findings, self.name, base.case, self.result)

    @property
    def simulation(self) -> Simulation:
        """The design of a run of the simulated floor."""
        return Simulation(**{name: value for name, value in self.request.items() if name != "ends"})

    @cached_property
    def simulated(self) -> Simulated | None:
        if self.kind != SIMULATION or not self.findings:
            return None
        outcomes = [Outcome(*row) for row in self.findings["outcomes"]]
        return Simulated.of(self.inputs.case, self.simulation, outcomes)

    @property
    def replayed(self) -> Replayed | None:
        if self.kind != REPLAY or not self.texts["findings"]:
            return None
        return _replayed_from(self.texts["findings"], self.texts["inputs"], Replay(**self.request["design"]))

    @cached_property
    def outlook(self) -> Outlook | None:
        return decode_outlook(self.findings) if self.kind == CAPACITY and self.findings else None

    def is_about(self, case: SavedCase) -> bool:
        """Whether the case still has the data that this run had."""
        has_same_history = self.kind not in SUSTAINED or self.request["history"] == case.inputs.history_digest
        return has_same_history and self.fingerprint == case.inputs.fingerprint

    def compares_with(self, base: "Run") -> bool:
        """Whether this what-if or sweep started from that plan."""
        ours, theirs = self.request.get("base", {}), base.stored_result
        return self.fingerprint == base.fingerprint and all(
            ours.get(key) == theirs.get(key) for key in ("schedule", "convergence")
        )


# Pages read the same rows on every rerun, and parsing a large case takes a noticeable time.
@lru_cache(maxsize=16)
def inputs_from(text: str) -> Inputs:
    return decode_inputs(json.loads(text))


@lru_cache(maxsize=16)
def _result_from(text: str, inputs: str) -> Result:
    return decode_result(json.loads(text), inputs_from(inputs).case)


@lru_cache(maxsize=4)
def _replayed_from(text: str, inputs: str, design: Replay) -> Replayed:
    fab = replay_fab(with_routes(inputs_from(inputs).answered), design)
    return decode_replayed(json.loads(text), fab.case)
