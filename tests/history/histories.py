"""Small histories for the tests. Their times are minutes."""

from pathlib import Path
from threading import Event

import pandas as pd

from scheduler.planning.tasks import Effort, Workers
from scheduler.reading.history.learning import completed
from scheduler.reading.options import ReadOptions
from scheduler.reading.recognition.sheets_to_tables import tables_from_files

SMALL_AREA = Path(__file__).with_name("small-area")  # generated; it has 30 misses, and NT2 is slow
TWO_TUBES = {
    "tools": "tool,tool_group,capacity\nN1,NIT,4\nN2,NIT,4\n",
    "recipes": "recipe,tool,duration\nTHICK,N1,360\nTHIN,N2,240\n",
    "routes": "route,step,recipe\nA,10,THICK\nB,10,THIN\n",
    "starts": "route,lots_per_day\nA,12\nB,6\n",
}
COLUMNS = ["lot", "route", "step", "recipe", "tool", "tool_group", "track_in", "track_out"]


def effort():
    return Effort(Workers(count=1), lambda progress: None, Event())


def tables_of(area=(), **tables):
    """Each table is a DataFrame, or the text of its CSV file."""
    texts = {name: own if isinstance(own, str) else own.to_csv(index=False) for name, own in tables.items()}
    files = [(f"{name}.csv", text.encode()) for name, text in texts.items()]
    return completed(tables_from_files(files, ReadOptions(area=tuple(area))))


def tidy_history(batches=12):
    """Every five hours, three lots are exposed, cleaned one by one and baked together. The last three still bake."""
    rows = []
    for batch in range(batches):
        begins, furnace = 300 * batch, f"F{1 + batch % 2}"
        for place in range(3):
            lot, exposed = f"L{batch:02}{place}", begins + 30 * place
            baked = None if batch == batches - 1 else begins + 350
            rows += [
                [lot, "A", 10, "EXPOSE", f"P{place}", "LITHO", exposed, exposed + 20],
                [lot, "A", 20, "CLEAN", "W1", "WET", exposed + 30, exposed + 55],
                [lot, "A", 30, "OX", furnace, "FUR", begins + 150, baked],
            ]
    return pd.DataFrame(rows, columns=COLUMNS)
