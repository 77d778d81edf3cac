"""Run many replications. Where each one runs never changes its result."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..acting.policy import require_support
from ..acting.recipe import Recipe
from ..errors import SettingError
from ..simulation.events import Observer
from ..simulation.length import Length
from ..simulation.protocol import Protocol
from ..simulation.replication import Cell, Tally
from ..simulation.result import Result
from ..simulation.soundness import require_below_the_bound
from ..support.memory import require_memory
from ..support.parallel.threads import thread_count
from ..support.presentation.text import counted, quoted
from .checkpoint import Checkpoint
from .dispatch import run_cells

if TYPE_CHECKING:
    from ..model import Model
    from ..solution import Solution

# Bytes at the peak, rounded from measurements with the built-in policies
_CELL_BYTES = 3_500  # for each cell: its task and its totals
_SLICE_BYTES = 80
_TRACE_BYTES = 32  # for each figure in a trace, and its copies in the frame


class Trial(NamedTuple):
    """One policy on one solution, with all its replications."""

    solution: Solution
    recipe: Recipe
    protocol: Protocol
    observed: bool = True


def run_study(
    trials: Sequence[Trial],
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    observers: Iterable[Observer] | None = None,
) -> list[Result]:
    in_process = executor is None or isinstance(executor, ThreadPoolExecutor)
    observers = _checked(observers, in_process and checkpoint is None)
    for trial in trials:
        require_support(trial.recipe.policy, trial.solution)
    _require_room_for_results((trial.solution.model, trial.protocol) for trial in trials)
    solutions = list(dict.fromkeys(trial.solution for trial in trials))
    cells = [
        Cell(solutions.index(solution), recipe, protocol, replications, observed)
        for solution, recipe, protocol, observed in trials
        for replications in protocol.shares()
    ]
    thread_count(workers)  # which refuses a wrong number before anything is saved
    store = None if checkpoint is None else Checkpoint(Path(checkpoint), solutions, cells)
    tallies = store.load() if store else {}

    def finish(number: int, tally: Tally) -> None:
        tallies[number] = tally
        if store:
            store.save(number, tally)

    run_cells(
        solutions,
        {number: cell for number, cell in enumerate(cells) if number not in tallies},
        finish,
        workers=workers,
        executor=executor,
        progress=progress,
        observers=observers,
    )
    in_order = iter(_on_one_footing(cells, tallies))
    results = [
        Result(
            solution,
            recipe.name,
            protocol,
            [next(in_order) for _ in protocol.shares()],
            recipe.trained(solution).acts_as,
        )
        for solution, recipe, protocol, _ in trials
    ]
    for result in results:
        require_below_the_bound(result)
    return results


def check_study(
    model: Model, length: Length, seed: int, workers: int | None = None, policies: int = 1
) -> None:
    """Refuse, before the model is solved, the settings that a study would refuse after it."""
    thread_count(workers)
    _require_room_for_results(
        [(model, Protocol.checked(model.problem, seed=seed, **length))] * policies
    )


def _on_one_footing(cells: Sequence[Cell], tallies: Mapping[int, Tally]) -> list[Tally]:
    """In order. If old cells have no regrets, none on that solution do, so that all compare."""
    lacking = {cells[n].solution for n, tally in tallies.items() if tally.regrets is None}
    return [
        tallies[n]._replace(regrets=None) if cell.solution in lacking else tallies[n]
        for n, cell in enumerate(cells)
    ]


def _checked(given: Iterable[Observer] | None, see_every_step: bool) -> list[Observer]:
    observers = [given] if callable(given) else list(given or ())
    for observer in observers:
        if not callable(observer):
            raise SettingError(
                f"An observer is called with each Step; {quoted(observer)} cannot be."
            )
    if observers and not see_every_step:
        raise SettingError(
            "Observers must see every step in this process, so they do not go with an executor "
            "or a checkpoint. Use trace=True, or leave those out."
        )
    return observers


def _require_room_for_results(trials: Iterable[tuple[Model, Protocol]]) -> None:
    """Refuse a study whose results cannot be kept, and name the setting that is most to blame."""
    runs = cells = slices = figures = 0
    batched = False
    for model, protocol in trials:
        runs += protocol.replications
        cells += -(-protocol.replications // protocol.together)
        slices += protocol.replications * protocol.slices
        batched |= protocol.batches > 1
        if protocol.trace:
            figures += protocol.replications * protocol.length * (1 + len(model.limits))
    needs = {
        "Use fewer replications, with more steps in each.": _CELL_BYTES * cells,
        "Use a larger batch." if batched else "Use fewer replications.": _SLICE_BYTES * slices,
        "Leave out the trace, or use fewer steps.": _TRACE_BYTES * figures,
    }
    advice = max(needs, key=needs.__getitem__)
    what = f"The results of {counted(runs, 'replication')} in all"
    require_memory(sum(needs.values()), what, advice)
