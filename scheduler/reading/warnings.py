"""Signs that tables, though readable, were not understood as they were meant."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import pandas as pd

from scheduler.reading.cells import parse_date
from scheduler.reading.files import ignored_columns
from scheduler.reading.headings import resembles, squeezed
from scheduler.reading.tables import MOMENT, SCHEMA, Tables

EXCEL_DAYS = 40_000, 60_000  # the years 2009 to 2064
LONG_SPAN = timedelta(days=300)


def reading_warnings(tables: Tables) -> list[str]:
    return [*_misspelt_columns(tables), *_odd_times(tables), *_odd_names(tables)]


def _misspelt_columns(tables: Tables) -> Iterator[str]:
    for table, frame in tables.frames.items():
        for heading in ignored_columns(table, frame):
            meant = resembles(heading, table)
            if meant and not any(tables.column(table, meant)):
                effect = ", so these lots have no queue time limits" * (meant == "qtl")
                ignored = f"{tables.source(table)}: the column “{heading}” is ignored{effect}."
                yield f"{ignored} If it holds {meant}, rename it in the file."


def _odd_times(tables: Tables) -> Iterator[str]:
    dates: list[datetime] = []
    for table, columns in SCHEMA.items():
        for name in (column.name for column in columns if column.kind == MOMENT):
            texts = list(dict.fromkeys(tables.column(table, name)))
            dates += filter(None, map(parse_date, texts))
            numbers = pd.to_numeric(pd.Series(texts, dtype=str), errors="coerce").dropna()
            if len(numbers) and numbers.between(*EXCEL_DAYS).all():
                yield f"{tables.source(table)}: {name} is read as minutes, but looks like unformatted Excel dates."
    if len({date.tzinfo is None for date in dates}) > 1:
        yield "Some times have a time zone and some have none. Those without are read in the first zone that is given."
    days = [date.date() for date in dates]
    if days and max(days) - min(days) > LONG_SPAN:
        yield f"The dates run from {min(days)} to {max(days)}. If that is wrong, write them with four-digit years."


def _odd_names(tables: Tables) -> Iterator[str]:
    recipes = set(tables.column("recipes", "recipe"))
    by_letters = {squeezed(name): name for name in recipes}
    for table, column in (("setups", "from_recipe"), ("setups", "to_recipe"), ("tools", "last_recipe")):
        for name in sorted(set(tables.column(table, column)) - recipes):
            if meant := squeezed(name) and by_letters.get(squeezed(name)):
                yield f"{tables.source(table)}: “{name}” is not a recipe, so its setups do not apply. Is it “{meant}”?"
    for name in {"-", "n/a", "N/A"}.intersection(tables.column("lots", "family")):
        yield f"{tables.source('lots')}: “{name}” counts as a family, whose lots may share batches. For none, empty it."
