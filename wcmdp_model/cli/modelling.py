"""Commands that ask what a model can earn, and what the paper guarantees."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import attrs
from typer import Argument, Option

from ..analysis.diagnosis import diagnose
from ..errors import SettingError, WcmdpWarning
from ..simulation.length import checked_length
from ..solution import Solution
from ..studies.compare import compare as compare_policies
from ..studies.compare import named
from ..studies.least import LeastLimit, find_least_limit
from ..studies.simulate import check_study
from ..support.presentation.text import printable
from . import options as opt
from .options import ModelSource
from .outputs import PAPER, claim
from .shards import solve_parts


def solve(
    model: ModelSource,
    parts: Annotated[
        list[Path] | None,
        Argument(metavar="[PART]...", help="More parts of one model, to solve with --scheduler."),
    ] = None,
    solver: opt.SolverName = None,
    time_limit: Annotated[float | None, Option(help="Seconds that the solver may take.")] = None,
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="An option for the solver.")
    ] = None,
    as_json: opt.AsJson = False,
    least: Annotated[
        str | None,
        Option(
            metavar="BUDGET", help="Find the least limit of this budget that meets the targets."
        ),
    ] = None,
    steps: opt.Steps = None,
    replications: opt.Replications = None,
    seed: opt.Seed = 0,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="A Dask scheduler, whose workers hold the parts."),
    ] = None,
    budget: Annotated[
        list[str] | None,
        Option(metavar="NAME=LIMIT", help="For all the parts. By default, the sum of their own."),
    ] = None,
) -> None:
    """Find the bound, and the price of each budget and target."""
    if parts or scheduler or budget:
        flags = solver, time_limit, option, least, steps, replications, seed or None
        if any(flag is not None for flag in flags):
            raise SettingError("A solve across a cluster takes no solver, time limit or --least.")
        solve_parts(model, parts or [], scheduler, opt.assignments(budget, "--budget"), as_json)
        return
    if least is not None:
        if option or time_limit is not None:
            raise SettingError("--least solves many LPs, and takes no --option or --time-limit.")
        loaded = model.load()
        check_study(loaded, checked_length(loaded.problem, steps, replications, None), seed)
        found = find_least_limit(
            loaded, least, solver, steps=steps, replications=replications, seed=seed
        )
        _show_least(found, as_json)
        return
    if steps is not None or replications is not None or seed:
        raise SettingError("--steps, --replications and --seed need --least, which simulates.")
    settings = opt.assignments(option, "--option")
    solution = model.load().solve(solver, time_limit=time_limit, options=settings)
    if as_json:
        opt.print_json(_summary(solution))
    else:
        print(solution)


def compare(
    model: ModelSource,
    solver: opt.SolverName = None,
    policy: opt.PolicyNames = None,
    steps: opt.Steps = None,
    replications: opt.Replications = None,
    warmup: opt.Warmup = None,
    seed: opt.Seed = 0,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    checkpoint: Annotated[Path | None, Option(help="A folder to save to, and resume from.")] = None,
    as_json: opt.AsJson = False,
) -> None:
    """Simulate policies on common random numbers, and rank them."""
    names, loaded = opt.split_names(policy), model.load()
    length = checked_length(loaded.problem, steps, replications, warmup)
    check_study(loaded, length, seed, workers, len(named(names)) if names else 1)
    with opt.cluster(scheduler) as executor:
        solution = loaded.solve(solver)
        comparison = compare_policies(
            solution,
            names,
            steps=steps,
            replications=replications,
            warmup=warmup,
            seed=seed,
            workers=workers,
            executor=executor,
            checkpoint=checkpoint,
        )
    if as_json:
        ranking = {
            "best": comparison.best,
            "optimum": comparison.optimum,
            "tied": comparison.tied,
            "undecided": comparison.undecided,
            "results": comparison._figures(),
            "left_out": comparison.left_out,
            "warnings": solution.warnings + comparison.warnings,
        }
        opt.print_json(_summary(solution) | ranking)
    else:
        print(solution, comparison, sep="\n\n")


def _show_least(found: LeastLimit, as_json: bool) -> None:
    if as_json:
        opt.print_json(_summary(found.result.solution) | {"least": found.figures()})
    else:
        print(found, found.result.solution, sep="\n\n")


def _summary(solution: Solution) -> dict[str, Any]:
    criterion = solution.model.criterion
    return {
        "bound": solution.bound,
        "unit": criterion.unit,
        "criterion": criterion.kind,
        "horizon": criterion.horizon,
        "discount": criterion.discount,
        "prices": solution.prices,
        "step_prices": dict(zip(solution.prices, solution.step_prices.T.tolist(), strict=True)),
        "target_prices": solution.target_prices,
        "usage": solution.usage,
        "arms": solution.model.n_arms,
        "solver": solution.solver,
        "warnings": solution.warnings,
    }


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
