"""The command that shows a programme step by step."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..compiled.criterion import Criterion
from ..drawing.forecast import plot_forecast
from ..drawing.style import rendered
from ..errors import SettingError
from ..studies.forecast import check_forecast
from ..studies.forecast import forecast as forecast_table
from ..support.atomic import write_files
from ..support.presentation.display import View, number
from ..support.presentation.text import counted, printable
from . import options as opt
from .model_source import ModelSource
from .outputs import FORECAST, FORECAST_PICTURE, claim

if TYPE_CHECKING:
    import pandas as pd

_KINDS = {".csv": FORECAST, ".xlsx": FORECAST, ".png": FORECAST_PICTURE, ".svg": FORECAST_PICTURE}


def forecast(
    model: ModelSource,
    out: Annotated[Path, Option(help="A table (.csv, .xlsx) or a picture (.png, .svg).")],
    policy: Annotated[str | None, Option(help="By default, lagrangian.")] = None,
    solver: opt.SolverName = None,
    steps: Annotated[
        int | None, Option(help="How far to look. By default, the horizon, or up to 100 steps.")
    ] = None,
    replications: Annotated[
        int | None, Option(help="Independent runs. By default, up to 200, to suit the size.")
    ] = None,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    force: opt.Force = False,
) -> None:
    """Show each step of the programme, beside doing nothing."""
    from ..files.writer import write_table

    if (suffix := out.suffix.lower()) not in _KINDS:
        raise SettingError(
            f"--out must end in .csv, .xlsx, .png or .svg, and {printable(out)} does not."
        )
    claim(_KINDS[suffix], out, inputs=[model.path], force=force)
    loaded = model.load()
    check_forecast(loaded, policy, steps, replications, seed, workers)
    solution = loaded.solve(solver)
    table = forecast_table(
        solution, policy, steps=steps, replications=replications, seed=seed, workers=workers
    )
    if _KINDS[suffix] is FORECAST:
        write_table(out, table.reset_index(), "forecast")
    else:
        write_files([(out, rendered(plot_forecast(table), "png" if suffix == ".png" else "svg"))])
    print(_summary(table, solution.model.criterion).text(), f"Wrote {printable(out)}.", sep="\n\n")


def _summary(table: "pd.DataFrame", criterion: Criterion) -> View:
    last = {name: number(value, 5) for name, value in table.iloc[-1].items()}
    title = f"{'Total' if criterion.discount == 1 else 'Discounted total'} reward per arm"
    rows = [
        (table.attrs["policy"], last["total"], f"{last['low total']} to {last['high total']}"),
        ("doing nothing", last["idle total"], ""),
    ]
    method = f"{counted(table.attrs['replications'], 'run')}; seed {table.attrs['seed']}."
    notes, steps = [method], len(table) - 1
    if steps != criterion.horizon:
        notes.append(
            f"The policy aims at the reward {criterion._span}, so it may spend now to gain after "
            f"these steps. To plan for these alone, give --horizon {steps}."
        )
    columns = "policy", "mean", "90% of runs"
    return View(f"{title} over {counted(steps, 'step')}", columns, rows, notes)
