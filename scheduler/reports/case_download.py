"""A case as a zip of its workbook, its settings file and any history, which reads back as the same case."""

from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from pathlib import PurePosixPath

from scheduler.model.errors import InputError, InputProblem
from scheduler.planning.changes import Change, is_well_formed
from scheduler.reading.case_inputs import Inputs
from scheduler.reading.formats.sheets import File, is_settings_file, unzipped
from scheduler.reading.recognition.headings import MAPPED, match_headings
from scheduler.reading.schema import HISTORY, SCHEMA
from scheduler.reading.settings_file import SETTINGS_FILE, as_toml, changes_in_toml
from scheduler.reports.folder import Files
from scheduler.reports.outputs import zipped
from scheduler.reports.workbooks import case_workbook

WORKBOOK = "case.xlsx"


def case_zip(inputs: Inputs) -> bytes:
    """Returns the case as a zip, with other headings for workbook columns that a saved answer would match.

    The answers are about the fab's own files. One such as `qtl = "qtl:h"` would read the workbook's minutes as hours.
    """
    options, headings = inputs.options, dict[tuple[str, str], str]()
    for table, columns in SCHEMA.items():
        for column in columns:
            match = match_headings([column.name], table, options.columns).get(0)
            if match is None or match.rank == MAPPED:
                headings[table, column.name] = f"{column.name} as saved"
    answers = {f"{table}:{heading}": column for (table, column), heading in headings.items()}
    options = replace(options, columns={**options.columns, **answers})
    workbook = partial(case_workbook, inputs.tables, headings)
    files: Files = {WORKBOOK: workbook, SETTINGS_FILE: partial(as_toml, options, inputs.changes)}
    if history := inputs.tables.history:
        files[f"{HISTORY}.csv"] = lambda: history.log.as_table().to_csv(index=False, lineterminator="\n").encode()
    return zipped(files)


def saved_changes(uploaded: Iterable[File]) -> tuple[Change, ...]:
    """Returns the planner's changes from a downloaded case, or raises `InputError` if one is malformed.

    They count only if the case's workbook is among the files, because other tables do not include their effects.
    """
    files = list(unzipped(uploaded))
    if not any(fnmatch(PurePosixPath(name).name, WORKBOOK.replace(".", "*.")) for name, _ in files):
        return ()
    changes = [change for name, content in files if is_settings_file(name) for change in changes_in_toml(content)]
    for number, change in enumerate(changes, 1):
        if not is_well_formed(change):
            problem = f"Entry {number} of [[changes]] is not as it was downloaded. Restore or delete it."
            raise InputError([InputProblem(problem, SETTINGS_FILE)])
    return tuple(changes)
