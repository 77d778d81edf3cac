"""The commands that estimate a model from records, and test it against them."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..drawing.style import rendered
from ..fitting import backtest as backtesting
from ..fitting import fit as fitting
from ..fitting.fit import CHECKSUMS
from ..support.atomic import write_files
from ..support.presentation.text import listing, printable
from . import options as opt
from .outputs import BACKTEST, BACKTEST_PICTURE, FIT, claim, picture_format
from .records_source import RecordsSource


def fit(
    history: RecordsSource,
    out: Annotated[Path, Option(help="The folder for the tables.")],
    force: opt.Force = False,
) -> None:
    """Estimate transitions from a history log."""
    signal = bool(history.signal or history.seasons)
    outputs = *fitting.files_of_fit(out, signal).values(), out / CHECKSUMS
    claim(FIT, *outputs, inputs=history.inputs, force=force)
    found = fitting.fit(history.paths, **history.options())
    written = [path.name for path in found.save(out, overwrite=True)]
    print(found, end="\n\n")
    print(f"Wrote {listing(written, len(written))} in {printable(out)}.")
    if {"actions.csv", "budgets.csv"}.isdisjoint(written):
        print("Your actions.csv and budgets.csv are kept.")
    else:
        print("Put your rewards and costs in actions.csv, and your limits in budgets.csv.")


def backtest(
    history: RecordsSource,
    origin: Annotated[
        list[str] | None,
        Option(metavar="PERIOD", help="The last period to fit. Repeat it. By default, up to four."),
    ] = None,
    out: Annotated[
        list[Path] | None,
        Option(help="A table (.csv, .xlsx) or a picture (.png, .svg). Repeat it for both."),
    ] = None,
    seed: opt.Seed = 0,
    force: opt.Force = False,
) -> None:
    """Fit the early part of a log, and set its forecast beside what happened."""
    from ..files.writer import write_table

    formats = {path: picture_format(path) for path in out or ()}
    for path, form in formats.items():
        claim(BACKTEST_PICTURE if form else BACKTEST, path, inputs=history.inputs, force=force)
    found = backtesting.backtest(history.paths, origin or None, seed=seed, **history.options())
    print(found)
    for path, form in formats.items():
        if form:
            write_files([(path, rendered(found.plot(), form))])
        else:
            write_table(path, found.table, "backtest")
        print(f"Wrote {printable(path)}.")
