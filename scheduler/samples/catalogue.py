"""The generated cases that ship with the product."""

from scheduler.reading.locations import APP_FOLDER
from scheduler.reading.recognition.sheets_to_tables import read_tables
from scheduler.reading.schema import HISTORY
from scheduler.reading.tables import Tables

FAB = "fab"
SAMPLES = {
    FAB: "A fab's day: a WIP report with routes, running lots and minimum batches",
    "whole-fab": "A whole fab's export: every lot, on routes through all areas",
    HISTORY: "A week's history of track-ins and track-outs, to learn from, replay and look ahead",
    "shop-floor": "Shop floor: 100 lots with dates, downtime and running QTL clocks",
    "paper-30": "The paper's likely setting: 30 early lots, two furnace groups and long QTLs",
    "lots-30": "30 lots, the paper's smallest size",
    "lots-50": "50 lots",
    "lots-75": "75 lots",
    "lots-100": "100 lots, the paper's largest size",
}
SAMPLE_FOLDER = APP_FOLDER / "sample_data"


def sample_tables(name: str) -> Tables:
    return read_tables(SAMPLE_FOLDER / name)


# A few rows of each table.
TEMPLATES = {
    "template-fab": "A whole fab's export",
    "template-wip": "A WIP report with routes",
    "template": "A row per step",
}
