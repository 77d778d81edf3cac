"""Commands about the paper's guarantee."""

import warnings
from pathlib import Path
from typing import Annotated

import attrs
from typer import Option

from ..analysis.diagnosis import diagnose
from ..errors import WcmdpWarning
from ..support.presentation.text import printable
from . import options as opt
from .model_source import ModelSource
from .outputs import PAPER, claim


def check(
    model: ModelSource,
    solver: opt.SolverName = None,
    as_json: opt.AsJson = False,
) -> None:
    """Look for slips, and say whether ID's guarantee applies."""
    loaded = model.load()
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):  # the diagnosis has them
        found = diagnose(loaded.solve(solver))
    if not as_json:
        print(found)
        return
    types = map(str, found.solution.model.flat.labels.types)
    opt.print_json(
        {
            "criterion": loaded.criterion.kind,
            "holds": found.holds,
            "mixing_times": dict(zip(types, found.mixing_times.tolist(), strict=True)),
            "breaking": {str(name): why for name, why in found.breaking.items()},
            "constants": found.constants and attrs.asdict(found.constants),
            "warnings": found.warnings,
        }
    )


def paper(
    out: Annotated[Path, Option(help="The folder for the CSV files and the figures.")],
    quick: Annotated[bool, Option("--quick", help="Fewer arms and steps.")] = False,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    force: opt.Force = False,
) -> None:
    """Run the paper's experiments, and draw their figures. An interrupted run resumes."""
    from ..paper import files_of_paper, reproduce, summary

    claim(PAPER, *files_of_paper(out), force=force)
    with opt.cluster(scheduler) as executor:
        ratios = reproduce(out, quick=quick, seed=seed, workers=workers, executor=executor)
    print(summary(ratios).text())
    print(f"Wrote two CSV files and five figures to {printable(out)}.")
