"""A case with its scenarios and runs as one zipped JSON file, to back up or to pass on."""

import io
import json
import zipfile

from scheduler.model.errors import InputError
from scheduler.planning.changes import KINDS
from scheduler.reading.zips import open_zip, unpack
from scheduler.workspace.codec import Json, decode_inputs, encode_inputs
from scheduler.workspace.jobs import JOBS
from scheduler.workspace.migrations import FORMAT_VERSION, upgrade
from scheduler.workspace.records import DONE, FAILED, INTERRUPTED, Run, SavedCase
from scheduler.workspace.store import JSON_COLUMNS, Store, insert, insert_case, insert_scenario

FORMAT, MEMBER = "diffusion-planner", "planner.json"
PLAIN_COLUMNS = ["name", "kind", "created", "status", "fingerprint"]


def export_case(store: Store, case: SavedCase) -> bytes:
    runs = filter(None, (store.run(summary.id) for summary in reversed(store.runs(case.id))))
    content = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "name": case.name,
        "inputs": encode_inputs(case.inputs),
        "scenarios": [{"name": scenario.name, "changes": scenario.changes} for scenario in store.scenarios(case.id)],
        "runs": [
            {column: getattr(run, column) for column in PLAIN_COLUMNS}
            | {column: json.loads(text or "null") for column, text in run.texts.items()}
            for run in runs
        ],
    }
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MEMBER, json.dumps(content))
    return packed.getvalue()


def import_case(store: Store, content: bytes) -> SavedCase:
    """Adds it as a new case: all of it, or nothing if any part is damaged. Every plan in it is checked again."""
    try:
        with open_zip("The export", content) as archive:
            text = unpack(archive, archive.getinfo(MEMBER))
        data = json.loads(text)
        if data["format"] != FORMAT:
            raise ValueError("it is another kind of file")
        if data["version"] > FORMAT_VERSION:
            raise InputError("This file was exported by a newer Diffusion Planner. Upgrade this one to import it.")
        upgrade(data, data["version"])
        inputs, runs = decode_inputs(data["inputs"]), [_checked_run(run) for run in data["runs"]]
        with store.database.transaction() as connection:
            case = insert_case(connection, str(data["name"]), inputs)
            for scenario in data["scenarios"]:
                if any(change["kind"] not in KINDS for change in scenario["changes"]):
                    raise ValueError("a scenario has an unknown kind of change")
                insert_scenario(connection, case.id, str(scenario["name"]), scenario["changes"])
            for run in runs:
                values = {column: getattr(run, column) for column in PLAIN_COLUMNS} | run.texts
                insert(
                    connection,
                    "runs",
                    case_id=case.id,
                    server="",
                    total=run.result and run.result.total_cycle_time,
                    **values,
                )
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"This is not a whole Diffusion Planner export ({error}). Export it again.") from error
    return case


def _checked_run(data: Json) -> Run:
    texts = {column: None if data[column] is None else json.dumps(data[column]) for column in JSON_COLUMNS}
    status = data["status"] if data["status"] in (DONE, FAILED) else INTERRUPTED
    run = Run("", "", str(data["name"]), data["kind"], data["created"], status, str(data["fingerprint"]), None, texts)
    if run.kind not in JOBS or not isinstance(run.request, dict):
        raise ValueError("it has an unknown kind of run")
    if texts["result"] and run.result is None:
        raise InputError(f"Run “{run.name}” cannot be imported. {run.error}")
    _ = (
        run.settings,
        run.inputs.case,
        run.started_at,
        run.comparison,
        run.simulated,
    )  # each raises if its part is damaged
    return run
