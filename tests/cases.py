"""Cases for the tests: small ones built by hand, seeded random ones, and the shared ones where they exist."""

import contextlib
import io
import random
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as some

from scheduler import Settings, read_case
from scheduler.cli import main
from scheduler.model.algorithms import EVOLUTIONARY
from scheduler.model.case import Case, Downtime, Tool
from scheduler.model.lot import Lot, Step
from scheduler.samples.catalogue import SAMPLE_FOLDER

SHARED = Path(__file__).parents[2] / "shared"
REPLANS = Path(__file__).with_name("planning") / "replans"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared cases are not beside this checkout")
SHARED_CASES = sorted(path.name for path in SHARED.glob("cases/*"))


def sample(name="lots-30"):
    return read_case(SAMPLE_FOLDER / name)


def quick(algorithm="dbsa", **changes):
    sizes = {"population": 8, "iterations": 3, "local_search": 4} if algorithm in EVOLUTIONARY else {}
    return Settings(**{"algorithm": algorithm, "moves": 20_000} | sizes | changes)


def clean_and_bake(*lots, bench=1, furnace=2, setups=None, downtime=()):
    """A bench that cleans in 30 minutes and a furnace that bakes or anneals in 100."""
    tools = Tool("bench", "wet", bench), Tool("furnace", "hot", furnace, downtime=downtime)
    recipes = {"clean": {"bench": 30}, "bake": {"furnace": 100}, "anneal": {"furnace": 100}}
    return Case(lots, tools, recipes, setups or {})


def lot(name, qtl=None, recipe="bake", transfer=0, start_by=None, **values):
    return Lot(name, (Step(1, "clean", qtl=qtl, transfer=transfer), Step(2, recipe, start_by=start_by)), **values)


def random_case(seed, lots=6, longest_route=4, start_by=False):
    """Uses every rule: shared tools, tool-specific decimal times, setups, nested QTLs, transfer and downtime."""
    chance = random.Random(seed)
    names = [f"R{number}" for number in range(4)]
    tools = tuple(
        Tool(
            f"T{number}",
            "area",
            chance.randint(1, 3),
            chance.choice([0, 0, 12.5]),
            chance.choice(["", *names]),
            tuple(
                Downtime(at, at + chance.randint(5, 60))
                for at in chance.sample(range(300), chance.choice([0, 0, 1, 2]))
            ),
        )
        for number in range(4)
    )
    recipes = {
        name: {tool.name: chance.randint(20, 200) / 4 for tool in chance.sample(tools, chance.randint(1, 3))}
        for name in names
    }
    setups = {(chance.choice([*names, "*"]), chance.choice([*names, "*"])): chance.randint(0, 8) for _ in range(5)}

    def route():
        length = chance.randint(1, longest_route)
        for number in range(1, length + 1):
            nested = number + 2 <= length and chance.random() < 0.3
            qtl = chance.randint(90, 150) if nested else chance.choice([None, 10, 25, 60])
            deadline = chance.randint(60, 200) if start_by and number == 1 and chance.random() < 0.3 else None
            yield Step(
                number, chance.choice(names), "", qtl, number + 2 if nested else None, chance.choice([0, 2.5]), deadline
            )

    def new_lot(number):
        values = chance.randint(0, 60), chance.randint(1, 9), chance.choice([1, 1, 3, 0.5]), chance.randint(50, 250)
        return Lot(f"L{number}", tuple(route()), *values, family=chance.choice("aab"))

    return Case(tuple(map(new_lot, range(lots))), tools, recipes, setups)


def independent_check(case_folder, schedule_file):
    """The total that the shared checker finds, which must accept the schedule."""
    done = subprocess.run(
        [sys.executable, SHARED / "check_plan.py", case_folder, schedule_file], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
    return float(done.stdout.split()[-1])


def run_cli(*arguments, cwd="."):
    """In this process, since a new one spends seconds on loading the solver."""
    command, out, err = ["diffusion-planner", *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        mock.patch("sys.argv", command),
        contextlib.chdir(cwd),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return subprocess.CompletedProcess(command, ended.value.code, out.getvalue(), err.getvalue())


def run_in_new_process(*arguments, **options):
    command = [sys.executable, "-m", "scheduler", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def awkward_case():
    """Names that a spreadsheet, a page or a chart could take for something else."""
    names = "=1+1", "007", "<img src=x onerror=document.title='hit'>", "</script>**bold**", "http://example.com", "%{x}"
    tools = Tool("=SUM(A1)", "<b>wet</b>", 1), Tool("summary", "hot", 2, downtime=(Downtime(0, 9, names[2]),))
    recipes = {"clean": {tools[0].name: 30}, names[2]: {"summary": 100}}
    return Case(tuple(lot(name, qtl=60, recipe=names[2]) for name in names), tools, recipes)


seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
seeds = some.integers(0, 10**6)
