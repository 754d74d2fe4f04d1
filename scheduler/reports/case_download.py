"""A case as a zip of its workbook and its settings file, which reads back as the same case."""

from dataclasses import replace
from functools import partial

from scheduler.reading.case_inputs import Inputs
from scheduler.reading.recognition.headings import MAPPED, match_headings
from scheduler.reading.schema import SCHEMA
from scheduler.reading.settings_file import SETTINGS_FILE, as_toml
from scheduler.reports.outputs import zipped
from scheduler.reports.workbooks import case_workbook


def case_zip(inputs: Inputs) -> bytes:
    """The answers are about the fab's own files. If one would catch a heading of ours, that column gets another.

    Else an answer such as `qtl = "qtl:h"` would take the workbook's minutes for hours.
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
    return zipped({"case.xlsx": workbook, SETTINGS_FILE: partial(as_toml, options)})
