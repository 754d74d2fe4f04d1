"""The dispatch list as a table in the fab's database."""

import threading
from datetime import datetime
from typing import Any

from sqlalchemy import Column, DateTime, Integer, MetaData, Table, Unicode, inspect
from sqlalchemy.dialects import oracle

from scheduler.live.outlets import COLUMNS, dispatch_rows
from scheduler.model.errors import SourceError
from scheduler.model.result import Result
from scheduler.reading.formats.sql import connected

ORDER_AGAIN = "load_order"  # `order` is a reserved word, which each dialect quotes in its own way
TIMES = "start_time", "as_of"
NAME = Unicode(255).with_variant(oracle.NVARCHAR2(255), "oracle")
TRUE_TIME = DateTime(timezone=True).with_variant(oracle.TIMESTAMP(timezone=True), "oracle")


def results_table(name: str) -> Table:
    schema, _, own_name = name.rpartition(".")
    types: dict[str, Any] = {"order": Integer(), ORDER_AGAIN: Integer()} | dict.fromkeys(TIMES, TRUE_TIME)
    columns = (Column(column, types.get(column, NAME)) for column in (*COLUMNS, "as_of", ORDER_AGAIN))
    return Table(own_name, MetaData(schema=schema or None), *columns)


def publish_table(name: str, result: Result, as_of: datetime, given_up: threading.Event) -> None:
    """Replaces the table's rows with the dispatch list in one transaction, and creates the table if need be.

    Raises `SourceError` if the table has other columns, as it is then not ours to change.
    """
    with connected("written") as connection, connection.begin() as transaction:
        table = results_table(name)
        table.create(connection, checkfirst=True)
        found = inspect(connection).get_columns(table.name, table.schema)
        types = {column["name"].lower(): column["type"] for column in found}
        if {*types, ORDER_AGAIN} != set(table.columns.keys()):
            raise SourceError(
                f"The table {name} has other columns than a dispatch list. Give results_table a new name."
            )
        has_zone = bool(getattr(types["start_time"], "timezone", "OFFSET" in repr(types["start_time"])))
        rows = [{column: row[column] for column in types} for row in _rows(result, as_of, has_zone)]
        connection.execute(table.delete())
        if rows:
            connection.execute(table.insert(), rows)
        if given_up.is_set():  # a newer list may be in by now
            transaction.rollback()


def _rows(result: Result, as_of: datetime, has_zone: bool) -> list[dict[str, Any]]:
    """Returns the table's rows.

    If its columns have no time zone, the times are in the fab's. Otherwise they are in this machine's, because some
    drivers drop the offset.
    """
    zone = result.case.start.tzinfo if result.case.start else None
    rows = []
    for cells in dispatch_rows(result):
        row = dict(zip(COLUMNS, cells, strict=True)) | {"as_of": as_of}
        for column in TIMES:
            row[column] = row[column].astimezone() if has_zone else row[column].astimezone(zone).replace(tzinfo=None)
        rows.append(row | {ORDER_AGAIN: row["order"]})
    return rows
