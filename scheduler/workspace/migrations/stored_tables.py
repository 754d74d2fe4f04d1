"""Edits to tables as they are stored."""

from collections.abc import Callable, Collection, Mapping

from scheduler.reading.building.meanings import known_meaning
from scheduler.workspace.codec import Json


def rewrite(table: Json, column: str, meant: Callable[[dict[str, str]], str], states_of: str = "") -> None:
    """Sets each cell of the column to `meant(row)`, and keeps the original cells in an ignored column.

    If `states_of` names the table, states that simply mean waiting or up are left alone.
    """
    if column not in table["columns"]:
        return
    at, rows = table["columns"].index(column), table["rows"]
    cells = [meant(dict(zip(table["columns"], row, strict=True))) for row in rows]
    same = {"lots": ("waiting", "keep"), "tools": ("up",)}.get(states_of, ())
    cells = [
        row[at] if same and known_meaning(states_of, row[at]) in same else new
        for row, new in zip(rows, cells, strict=True)
    ]
    if cells != [row[at] for row in rows]:
        if f"{column} as written (ignored)" in table["columns"]:
            table["rows"] = [[*row[:at], cell, *row[at + 1 :]] for row, cell in zip(rows, cells, strict=True)]
            return
        table["columns"] = [*table["columns"], f"{column} as written (ignored)"]
        table["rows"] = [[*row[:at], cell, *row[at + 1 :], row[at]] for row, cell in zip(rows, cells, strict=True)]


def keep_columns_ignored(inputs: Json, read_since: Mapping[str, Collection[str]]) -> None:
    for name, table in inputs["tables"].items():
        for position, column in enumerate(table["columns"]):
            if column in read_since.get(name, ()):
                renamed = f"{column} (ignored)"
                while renamed in table["columns"]:
                    renamed += " again"
                table["columns"][position] = renamed
                note = (
                    f"{table['source']}: “{column}” was not read when this was saved. To use it, upload the file again."
                )
                inputs["notes"] = [*inputs["notes"], note]
