"""A case with its scenarios and runs as a zip of JSON files, to back up or to pass on.

Each run has its own file, so that a case with any number of them is written and read one run at a time.
"""

import io
import json
import zipfile
from collections.abc import Iterable
from itertools import chain

from scheduler.model.errors import InputError
from scheduler.model.limits import MOST_UNPACKED_BYTES
from scheduler.planning.changes import KINDS
from scheduler.reading.formats.zips import open_zip, unpack
from scheduler.workspace.codec import Json, decode_inputs, encode_inputs
from scheduler.workspace.jobs import JOBS
from scheduler.workspace.migrations import FORMAT_VERSION, upgrade
from scheduler.workspace.records import DONE, FAILED, INTERRUPTED, SUSTAINED, Run, SavedCase
from scheduler.workspace.store import JSON_COLUMNS, Store, insert, insert_case, insert_scenario

FORMAT, MEMBER = "diffusion-planner", "planner.json"
MOST_COMPRESSION = 200  # times: far above that of real tables and plans, and far below a zip bomb's
PLAIN_COLUMNS = ["name", "kind", "created", "status", "fingerprint"]


def export_case(store: Store, case: SavedCase) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        names: list[str] = []
        for run in filter(None, (store.run(summary.id) for summary in reversed(store.runs(case.id)))):
            texts = {column: json.dumps(getattr(run, column)) for column in ("id", *PLAIN_COLUMNS)} | run.texts
            names.append(f"runs/{len(names) + 1}.json")
            archive.writestr(
                names[-1], "{" + ", ".join(f'"{name}": {text or "null"}' for name, text in texts.items()) + "}"
            )
        content = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "name": case.name,
            "inputs": encode_inputs(case.inputs, with_history=True),
            "scenarios": [{"name": each.name, "changes": each.changes} for each in store.scenarios(case.id)],
            "runs": [],  # format 1 had them all here
            "run_files": names,
        }
        archive.writestr(MEMBER, json.dumps(content))
    return packed.getvalue()


def import_case(store: Store, content: bytes) -> SavedCase:
    """Adds an export as a new case, and checks every plan in it again.

    Raises `InputError`, and adds nothing, if any part is damaged.
    """
    try:
        with open_zip("The export", content, MOST_UNPACKED_BYTES + MOST_COMPRESSION * len(content)) as archive:
            data = json.loads(unpack(archive, archive.getinfo(MEMBER)))
            if data["format"] != FORMAT:
                raise InputError("This is another kind of file, and not a Diffusion Planner export.")
            if data["version"] > FORMAT_VERSION:
                raise InputError("This file was exported by a newer Diffusion Planner. Upgrade this one to import it.")
            apart: Iterable[Json] = (
                json.loads(unpack(archive, archive.getinfo(name))) for name in data.get("run_files", ())
            )
            if data["version"] < FORMAT_VERSION:  # an upgrade changes the runs too, so they are all read first
                data["runs"], apart = [*data["runs"], *apart], iter(())
                upgrade(data, data["version"])
            return _add(store, data, map(_checked_run, chain(data["runs"], apart)))
    except InputError as error:
        if not isinstance(error.__cause__, ValueError | RecursionError):
            raise
        raise InputError(
            f"This is not a whole Diffusion Planner export ({error.__cause__}). Export it again."
        ) from error
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"This is not a whole Diffusion Planner export ({error}). Export it again.") from error


def _add(store: Store, data: Json, runs: Iterable[Run]) -> SavedCase:
    with store.database.transaction() as connection:
        case = insert_case(connection, str(data["name"]), decode_inputs(data["inputs"]))
        for scenario in data["scenarios"]:
            if any(change["kind"] not in KINDS for change in scenario["changes"]):
                raise ValueError("a scenario has an unknown kind of change")
            insert_scenario(connection, case.id, str(scenario["name"]), scenario["changes"])
        new_ids: dict[str, str] = {}
        for run in runs:
            values = {column: getattr(run, column) for column in PLAIN_COLUMNS} | run.texts
            if "parent" in run.request:  # an edit's Undo must stay within this copy. Older exports have no ids
                values["request"] = json.dumps(run.request | {"parent": new_ids.get(run.request["parent"], "")})
            total = run.result and run.result.total_cycle_time
            new_ids[run.id] = insert(connection, "runs", case_id=case.id, server="", total=total, **values)
    return case


def _checked_run(data: Json) -> Run:
    texts = {column: None if data[column] is None else json.dumps(data[column]) for column in JSON_COLUMNS}
    status = data["status"] if data["status"] in (DONE, FAILED) else INTERRUPTED
    old_id, name, fingerprint = str(data.get("id", "")), str(data["name"]), str(data["fingerprint"])
    run = Run(old_id, "", name, data["kind"], data["created"], status, fingerprint, None, texts)
    if run.kind not in JOBS or not isinstance(run.request, dict):
        raise ValueError("it has an unknown kind of run")
    if texts["result"] and run.result is None:
        raise InputError(f"Run “{run.name}” cannot be imported. {run.error}")
    # Each of these raises if its part is damaged. A question of sustained load needs no valid lots.
    _ = run.settings, run.started_at, run.comparison, run.simulated, run.replayed, run.outlook
    _ = run.inputs if run.kind in SUSTAINED else run.inputs.case
    return run
