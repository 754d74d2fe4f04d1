"""The fab's database, through SQLAlchemy. Its address is in the environment, and no message holds its password."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

import pandas as pd
from sqlalchemy import URL, Connection, NullPool, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError, NoSuchModuleError, SQLAlchemyError

from scheduler.model.errors import SourceError
from scheduler.model.limits import MOST_ROWS

ADDRESS_VARIABLE = "DIFFUSION_PLANNER_DATABASE"
EXAMPLE = "postgresql+psycopg://user:password@host/name or sqlite:///path/to/file"
DRIVERS = {  # by kind of database: SQLAlchemy's name for the usual driver, and its package
    "postgresql": ("psycopg", "psycopg[binary]"),
    "oracle": ("oracledb", "oracledb"),
    "mssql": ("pyodbc", "pyodbc"),
    "mysql": ("pymysql", "PyMySQL"),
}
CONNECT_SECONDS, QUERY_SECONDS = 10, 120


def query_frames(queries: Mapping[str, str]) -> dict[str, pd.DataFrame]:
    """Return each query's rows by table. The queries share one transaction, which is never committed."""
    frames = {}
    with connected("read") as connection:
        if connection.dialect.name == "postgresql":
            connection.execute(text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"))
        elif connection.dialect.name == "sqlite":
            connection.execute(text("PRAGMA query_only = ON"))
            connection.execute(text("BEGIN"))
        for table, query in queries.items():
            with _explained(f"The query for {table} failed", connection.engine.url):
                found = connection.exec_driver_sql(query, execution_options={"no_parameters": True})
                rows = [list(map(_in_our_zone, row)) for row in found.fetchmany(MOST_ROWS + 1)]
                frames[table] = pd.DataFrame(rows, columns=list(found.keys()), dtype=object)
    return frames


def _in_our_zone(cell: object) -> object:
    """Convert a time with a zone to this machine's. The driver's zone is the connection's, and not the fab's."""
    return cell.astimezone() if isinstance(cell, datetime) and cell.tzinfo else cell


@contextmanager
def connected(purpose: str) -> Iterator[Connection]:
    """Open a new connection each time, so that a lost one is never reused. Raises `SourceError` if it fails."""
    address = _address()
    _require_file(address)
    limits = {"connect_timeout": CONNECT_SECONDS, "keepalives_idle": CONNECT_SECONDS}
    try:
        engine = create_engine(
            address, poolclass=NullPool, connect_args=limits if "psycopg" in address.drivername else {}
        )
    except (ImportError, NoSuchModuleError, ArgumentError):
        missing = f"There is no driver for {address.drivername} that takes this address."
        raise SourceError(f"{missing} {_driver_advice(address)}") from None
    with _explained(f"The database cannot be {purpose}", address), engine.connect() as connection:
        if connection.dialect.name == "postgresql":
            connection.execute(text(f"SET statement_timeout = '{QUERY_SECONDS}s'"))
            connection.commit()
        yield connection


def _require_file(address: URL) -> None:
    """Raise `SourceError` if an SQLite file is missing, since connecting would create it."""
    is_a_path = address.get_backend_name() == "sqlite" and "uri" not in address.query
    if is_a_path and not Path(address.database or "").is_file():
        raise SourceError(f"There is no SQLite file “{address.database or ''}”. Correct {ADDRESS_VARIABLE}.")


def _driver_advice(address: URL) -> str:
    backend = address.get_backend_name()
    if backend not in DRIVERS:
        return f"Install its SQLAlchemy dialect, or begin the address with one of: {', '.join(DRIVERS)}."
    driver, package = DRIVERS[backend]
    return f'Run pip install "{package}", and begin the address with {backend}+{driver}://.'


def _address() -> URL:
    if not (written := os.environ.get(ADDRESS_VARIABLE)):
        raise SourceError(f"The settings file names a database. Set {ADDRESS_VARIABLE} to its address, like {EXAMPLE}.")
    try:
        address = make_url(written)
    except (ArgumentError, ValueError):
        address = None
    if address is None or "@" in (address.host or ""):  # a part of the password would be shown as the host
        raise SourceError(f"{ADDRESS_VARIABLE} is not an address like {EXAMPLE}. In a password, write @ as %40.")
    return address


@contextmanager
def _explained(what: str, address: URL) -> Iterator[None]:
    try:
        yield
    except SQLAlchemyError as error:
        cause = " ".join(str(getattr(error, "orig", None) or error).split())
        keys = [key for key in address.query if any(word in key.lower() for word in ("pass", "pwd", "connect"))]
        for secret in filter(None, [address.password, *(str(address.query[key]) for key in keys)]):
            cause = cause.replace(secret, "***").replace(quote(secret, safe=""), "***")
        raise SourceError(f"{what}: {cause}") from None
