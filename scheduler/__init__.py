"""Diffusion Planner's Python API. Only the names listed here are kept stable between releases."""

from scheduler.check import check
from scheduler.errors import InputError, NoPlanError
from scheduler.io.case import read_case
from scheduler.io.schedule import read_schedule
from scheduler.result import Result
from scheduler.settings import Settings
from scheduler.solve import solve

__all__ = ["InputError", "NoPlanError", "Result", "Settings", "check", "read_case", "read_schedule", "solve"]
