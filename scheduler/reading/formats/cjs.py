"""The `.cjs.input` format of Knopp, Dauzère-Pérès and Yugma's industrial cases, as our tables.

Its lines: the counts of jobs, machines and families; the objective; the jobs; the machines' capacities; each family's
machines and durations; a setup matrix. A family there is a recipe here, and any lots with one recipe may batch.
"""

from itertools import product

from scheduler.model.errors import InputError, InputProblem
from scheduler.reading.formats.csv_text import Grid

CJS_SUFFIX = ".cjs.input"


def cjs_grids(name: str, content: bytes) -> dict[str, Grid]:
    try:
        counts, _, *rest = [line.split() for line in content.decode("ascii").splitlines() if line.strip()]
        job_count, machine_count, family_count = map(int, counts)
        lines = [[int(word) for word in line] for line in rest]
        if len(lines) != job_count + machine_count + 2 * family_count:
            raise ValueError(f"its first line does not agree with its {len(lines) + 2} lines")
        jobs, machines = lines[:job_count], lines[job_count : job_count + machine_count]
        tables: dict[str, list[list[object]]] = {
            "lots": _lots(jobs),
            "tools": [
                ["tool", "tool_group", "capacity"],
                *([f"M{n}", "area", row[0]] for n, row in enumerate(machines)),
            ],
            "recipes": _recipes(lines[-2 * family_count : -family_count]),
            "setups": _setups(lines[-family_count:]),
        }
    except (ValueError, IndexError) as error:
        raise InputError([InputProblem(f"This is not a whole {CJS_SUFFIX} file: {error}.", name)]) from error
    return {table: [[str(cell) for cell in row] for row in rows] for table, rows in tables.items()}


def _lots(jobs: list[list[int]]) -> list[list[object]]:
    rows: list[list[object]] = [["lot", "step", "recipe", "arrival", "weight", "family", "due"]]
    has_dues = any(job[1] > 0 for job in jobs)  # files without due times have 0 for all
    for job, (release, due, weight, _length, *families) in enumerate(jobs):
        rows += [
            [f"J{job}", step, f"R{family}", release, weight, "all", due if has_dues else ""]
            for step, family in enumerate(families, 1)
        ]
    return rows


def _recipes(families: list[list[int]]) -> list[list[object]]:
    rows: list[list[object]] = [["recipe", "tool", "duration"]]
    for family, (_count, *pairs) in enumerate(families):
        # Falling order, so that a machine which is listed twice keeps its shorter time.
        durations = dict(sorted(zip(pairs[::2], pairs[1::2], strict=True), reverse=True))
        rows += [[f"R{family}", f"M{machine}", durations[machine]] for machine in sorted(durations)]
    return rows


def _setups(matrix: list[list[int]]) -> list[list[object]]:
    pairs = [(a, b) for a, b in product(range(len(matrix)), repeat=2) if matrix[a][b] or matrix[b][a]]
    return [["from_recipe", "to_recipe", "duration"], *([f"R{a}", f"R{b}", matrix[a][b]] for a, b in pairs)]
