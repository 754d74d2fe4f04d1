"""What a replay or a question of capacity has found, as plain JSON values."""

import json
from dataclasses import asdict

import pandas as pd

from scheduler.model.case import Case
from scheduler.planning.sustained.capacity import Outlook
from scheduler.planning.sustained.ceiling import Ceiling, GroupLoad, Remedy
from scheduler.planning.sustained.replay import Replayed
from scheduler.planning.sustained.tally import TIMES
from scheduler.workspace.codec import Json


def encode_replayed(found: Replayed) -> Json:
    """Encodes a replay without its case, which follows from the run's inputs."""
    plain = {name: getattr(found, name) for name in ("until", "zero", "every", "rule", "notes")}
    steps = {policy: _encode_frame(frame) for policy, frame in found.steps.items()}
    return plain | {"steps": steps, "tallies": _encode_frame(found.tallies)}


def decode_replayed(data: Json, case: Case) -> Replayed:
    as_numbers = dict.fromkeys(TIMES, float)  # a column of nothing but nulls would not come back as that
    steps = {policy: _decode_frame(frame).astype(as_numbers) for policy, frame in data["steps"].items()}
    tallies = _decode_frame(data["tallies"])
    return Replayed(
        case, data["until"], data["zero"], data["every"], steps, tallies, data["rule"], tuple(data["notes"])
    )


def encode_outlook(found: Outlook) -> Json:
    plain = {name: getattr(found, name) for name in ("changes", "days", "assumptions", "rule", "every")}
    ceilings = {"today": asdict(found.today), "scenario": found.scenario and asdict(found.scenario)}
    return plain | ceilings | {"tallies": _encode_frame(found.tallies)}


def decode_outlook(data: Json) -> Outlook:
    ceilings: Json = {side: data[side] and _decode_ceiling(data[side]) for side in ("today", "scenario")}
    return Outlook(**data | ceilings | {"tallies": _decode_frame(data["tallies"])})


def _decode_ceiling(data: Json) -> Ceiling:
    loads = [GroupLoad(**each) for each in data["loads"]]
    return Ceiling(data["most_starts"], loads, [Remedy(**each) for each in data["remedies"]])


def _encode_frame(frame: pd.DataFrame) -> Json:
    return json.loads(frame.to_json(orient="split", index=False, double_precision=6))


def _decode_frame(data: Json) -> pd.DataFrame:
    return pd.DataFrame(data["data"], columns=data["columns"])
