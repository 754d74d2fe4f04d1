"""The command line."""

from scheduler.cli.commands import main

__all__ = ["main"]
