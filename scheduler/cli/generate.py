"""The `generate` command."""

from typing import Annotated

import typer

from scheduler.cli.flags import Out, Seed
from scheduler.cli.terminal import writing
from scheduler.model.errors import InputError
from scheduler.reading.schema import HISTORY, SCHEMA
from scheduler.samples.fab_generator import generate_fab
from scheduler.samples.history_generator import generate_history
from scheduler.samples.lot_generator import generate_tables
from scheduler.samples.whole_fab_generator import generate_whole_fab


def generate(
    out: Out,
    lots: Annotated[int, typer.Option(help="How many. The number of tools grows with it.")] = 100,
    load: Annotated[float, typer.Option(help="Arriving furnace work as a share of capacity.")] = 0.9,
    tightness: Annotated[float, typer.Option(help="Of the QTLs: 0 is loose, 0.5 usual, 1 allows no wait.")] = 0.5,
    seed: Seed = 0,
    floor: Annotated[
        bool, typer.Option("--floor", help="A WIP report with routes, wafers, running lots and maintenance.")
    ] = False,
    whole_fab: Annotated[
        bool, typer.Option("--whole-fab", help="Every lot of a fab, on routes through all areas.")
    ] = False,
    paper: Annotated[
        bool, typer.Option("--paper", help="The paper's likely setting: two furnace groups, early arrivals, long QTLs.")
    ] = False,
    history: Annotated[
        bool, typer.Option("--history", help="A week's history of a small fab. Only --seed counts.")
    ] = False,
) -> None:
    """Write a random case as CSV files."""
    if floor + paper + whole_fab + history > 1:
        raise InputError("--floor, --whole-fab, --paper and --history are different kinds of case. Choose one.")
    if history:
        frames, what = generate_history(seed), "history"
    else:
        if whole_fab:
            tables = generate_whole_fab(lots, load, tightness, seed)
        elif floor:
            tables = generate_fab(lots, load, tightness, seed)
        else:
            tables = generate_tables(lots, load, tightness, seed, paper=paper)
        frames = tables.frames
        what = f"case with {lots:,} lots and {len(frames['tools']):,} tools"
    names = [f"{table}.csv" for table in (*SCHEMA, HISTORY)]
    if existing := [name for name in names if (out / name).exists()]:
        raise InputError(f"{out} already holds {existing[0]}. Give --out an empty folder, so that nothing is lost.")
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        for table, frame in frames.items():
            frame.to_csv(out / f"{table}.csv", index=False, lineterminator="\n")
    typer.echo(f"Wrote a generated {what} to {out}.")
