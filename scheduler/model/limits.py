"""The largest inputs that the product accepts. Each limit is well above real use, and larger input is refused."""

from scheduler.model.errors import InputError, InputProblem

MEGABYTE = 2**20
MOST_FILE_BYTES = 250 * MEGABYTE
MOST_UNPACKED_BYTES = 300 * MEGABYTE
MOST_FILES = 200
MOST_ROWS = 1_000_000
MOST_HISTORY_ROWS = 2_000_000
MOST_CELLS = 12_000_000
MOST_COLUMNS = 3_100  # room for a matrix of all recipes

MOST_REPORTED_LOTS = 200_000
MOST_ROUTE_STEPS = 5_000

# These limit the part of a report that is planned.
MOST_LOTS = 20_000
MOST_STEPS = 100_000
MOST_STEPS_PER_LOT = 200
MOST_TOOLS = 1_000
MOST_RECIPES = 3_000
MOST_NUMBER = 5_000_000  # as minutes, nine and a half years
MOST_WORK = 60_000_000  # minutes if every step ran alone, one after another; the kernels' clock ends soon after

MOST_GENES = 10_000_000  # population × steps
MOST_WORKERS = 256


def require_at_most(source: str, things: str, count: int, most: int) -> None:
    if count > most:
        message = f"It has {count:,} {things}, and the most is {most:,}. Plan a shorter period or a smaller area."
        raise InputError([InputProblem(message, source)])
