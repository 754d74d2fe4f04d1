"""Diffusion Planner's Python API. Only the names listed here are kept stable between releases."""

from scheduler.engine.solve import solve
from scheduler.model.check import check
from scheduler.model.errors import InputError, NoPlanError
from scheduler.model.result import Result
from scheduler.model.settings import Settings
from scheduler.planning.replan import replan
from scheduler.reading.building.whole_case import read_case
from scheduler.reading.plan_files import read_schedule

__all__ = ["InputError", "NoPlanError", "Result", "Settings", "check", "read_case", "read_schedule", "replan", "solve"]
