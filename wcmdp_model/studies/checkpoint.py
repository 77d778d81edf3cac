"""Save a study's finished cells in a folder, and resume from them.

`study.json` holds the format's version and what the study is: digests of its models, policies and
settings, and a sketch of each solution. Each `cell-N.json` holds the totals of one cell.
A study that stops by precision keeps each longer pass in a folder `steps-N` of the same form.

Version 1 knew only the long run, and its cells have no regrets. It held a digest of the solutions'
exact bits, which rounding changes, so a saved cell is run again to check them. So it is whenever
another release saved the folder, since its policies may have acted differently.
"""

import functools
import itertools
import json
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..acting.policy import POLICIES, Policy
from ..acting.recipe import Recipe
from ..compiled.constraints import Share
from ..declare.compiling import Declaration
from ..errors import SettingError, WcmdpWarning
from ..model import Model
from ..simulation.attainment import shape_of_shares
from ..simulation.replication import Cell, Tally, replicate
from ..solution import Solution
from ..support.atomic import write_text
from ..support.digest import code_of, constants_of, digest, fingerprint
from ..support.presentation.text import printable

VERSION = 2
_SETTINGS = "steps", "replications", "warmup", "seed", "batches", "schedule", "trace", "together"
_OWN_ENTRY = "budgets", "horizon", "discount", "targets"  # among the fields of a model
_BY_PRECISION = "default steps stop by precision"
_SKETCH = 8  # random projections of a solution's frequencies, and of its prices
_SAME_FIGURE = 1e-9


class Checkpoint:
    def __init__(self, folder: Path, solutions: Sequence[Solution], cells: Sequence[Cell]) -> None:
        self._folder, self._cells, self._solutions = folder, cells, solutions
        study, path = _study(solutions, cells), folder / "study.json"
        constants = _constants(cells)
        notes = {"constants": constants, "library": fingerprint()}
        notes |= {} if predates_precision(folder) else {_BY_PRECISION: "yes"}
        text = json.dumps(study | notes, indent=1)
        if not path.exists():
            if any(folder.glob("cell-*.json")):
                raise SettingError(f"{printable(folder)} holds cells of an unknown study.")
            write_text(path, text)
        saved = _read(path)
        if outdated := saved.get("format version") == 1:
            saved |= _added_since_version_1(solutions)
        if saved.get("declaration") == _declaration([s.model for s in solutions], "words"):
            saved["declaration"] = study["declaration"]  # Words that were added change no figure.
        if different := next((k for k in study if not _alike(saved.get(k), study[k])), None):
            raise SettingError(
                f"Cannot resume from {printable(folder)}: its study differs in its {different}. "
                "Use the same model and settings, or another folder."
            )
        if saved.get("constants", constants) != constants:  # perhaps only a counter, so no error
            warnings.warn(
                f"{printable(folder)} was saved when an attribute or a default of a policy's class "
                "had another value. Its saved replications are kept. If that value changes what "
                "the policy does, use another folder, and pass the value as an option.",
                WcmdpWarning,
                stacklevel=4,
            )
        if saved.get("library") != fingerprint():
            self._replay()
        if outdated:
            write_text(path, text)

    def load(self) -> dict[int, Tally]:
        paths = {number: self._path(number) for number in range(len(self._cells))}
        return {n: self._tally(path, self._cells[n]) for n, path in paths.items() if path.exists()}

    def save(self, number: int, tally: Tally) -> None:
        totals = tally._asdict() | {"shares": tally.shares.ravel()}
        write_text(self._path(number), json.dumps(totals, default=np.ndarray.tolist))

    def _path(self, number: int) -> Path:
        return self._folder / f"cell-{number}.json"

    def _tally(self, path: Path, cell: Cell) -> Tally:
        saved, model = _read(path), self._solutions[cell.solution].model
        budgets = len(model.limits)
        shares = shape_of_shares(model.problem, cell.protocol, len(cell.replications))
        batches, slices = cell.protocol.slice_sizes.shape
        batches, regrets = batches * len(cell.replications), saved.get("regrets")
        try:
            return Tally(
                np.array(saved["rewards"], float).reshape(batches, slices),
                np.array(saved["usage"], float).reshape(budgets),
                dict(saved["info"]),
                np.array(saved["trace"], float).reshape(-1, 1 + budgets),
                None if regrets is None else np.array(regrets, float).reshape(batches),
                np.array(saved.get("shares", []), float).reshape(shares),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise _damaged(path) from error

    def _replay(self) -> None:
        """Warn unless the first saved cell of each policy comes out the same today."""
        tallies = self.load()
        firsts = {self._cells[number].recipe: number for number in reversed(tallies)}
        for number, saved in ((n, tallies[n]) for n in sorted(firsts.values())):
            cell = self._cells[number]
            again = replicate(self._solutions[cell.solution], cell)
            if not _alike(saved.rewards.tolist(), again.rewards.tolist()):
                warnings.warn(
                    f"{printable(self._folder)} was saved by an earlier release, and the first "
                    f"replication of {cell.recipe.name!r} comes out differently today: the solver "
                    "or the policy chose otherwise. Its saved replications are kept. To run them "
                    "all afresh, use another folder.",
                    WcmdpWarning,
                    stacklevel=5,
                )


def predates_precision(folder: str | os.PathLike[str] | None) -> bool:
    """Whether the study was begun when the defaults were 2,000 steps, and fewer policies."""
    path = Path(folder or "", "study.json")
    return folder is not None and path.exists() and _BY_PRECISION not in _read(path)


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError) as error:
        raise _damaged(path) from error


def _damaged(path: Path) -> SettingError:
    return SettingError(f"{printable(path)} is damaged. Delete it, and that work is done again.")


def _alike(saved: Any, wanted: Any) -> bool:
    """Whether they are equal, or for rows of numbers, equal but for rounding."""
    if not isinstance(wanted, list):
        return bool(saved == wanted)
    try:
        saved, wanted = np.array(saved, float).reshape(np.shape(wanted)), np.array(wanted)
    except (TypeError, ValueError):
        return False
    return bool((abs(saved - wanted) <= _SAME_FIGURE * abs(wanted).max(-1, keepdims=True)).all())


def _study(solutions: Sequence[Solution], cells: Sequence[Cell]) -> dict[str, Any]:
    protocols, models = dict.fromkeys(c.protocol for c in cells), [s.model for s in solutions]
    identity = functools.cache(_identity)
    return {
        "format version": VERSION,
        "horizon or discount": digest(
            [(m.criterion.horizon, m.criterion.discount) for m in models]
        ),
        "model": digest([(model.flat.stored(), model.limits) for model in models]),
        "limits by step": digest(
            [m.problem.totals if m.signal else m.problem.totals[:, 0] for m in models]
        ),
        "targets": _digest_if_any([list(map(_share, model.shares)) for model in models]),
        "overtime or caps": _digest_if_any(list(map(_rules, models))),
        "carry-over": _digest_if_any([np.flatnonzero(m.carries).tolist() for m in models]),
        "declaration": _declaration(models),
        "solution": list(map(_sketch, solutions)),
        **{key: _setting([getattr(each, key) for each in protocols]) for key in _SETTINGS},
        "policies": digest([(cell.solution, identity(cell.recipe)) for cell in cells]),
    }


def _share(share: Share) -> tuple[Any, ...]:
    """Without the fields that it does not use, so that an earlier release's digest still fits."""
    return share if share.uses is not None else share[: 7 + (share.weights is not None)]


def _rules(model: Model) -> list[Any]:
    own = model.constraints[: len(model.budgets)]
    special = any(budget.overtime is not None or budget.within for budget in model.budgets)
    return [(each.column, each.types, each.penalty) for each in own if special]


def _declaration(models: Sequence[Model], *ignored: str) -> str | None:
    """Of the fields in use that have no entry of their own, so that no new one is overlooked."""
    skipped, texts = (
        (*_OWN_ENTRY, *ignored),
        [Declaration.of(model).as_text().items() for model in models],
    )
    return _digest_if_any([[(k, v) for k, v in text if v and k not in skipped] for text in texts])


def _added_since_version_1(solutions: Sequence[Solution]) -> dict[str, Any]:
    return {
        "format version": VERSION,
        "horizon or discount": digest([(None, 1.0)] * len(solutions)),
        "limits by step": digest([solution.model.limits[None] for solution in solutions]),
        "solution": list(map(_sketch, solutions)),
        "together": _setting([1]),
    }


def _digest_if_any(by_model: Sequence[Sequence[object]]) -> str | None:
    """None matches a saved study that has no such entry."""
    return digest(by_model) if any(by_model) else None


def _setting(values: Sequence[object]) -> str:
    return digest(list(dict.fromkeys(map(digest, values))))


def _sketch(solution: Solution) -> list[list[float]]:
    """A few numbers that tell one optimum from another, and that rounding hardly moves."""
    bits = np.random.PCG64(0)  # whose raw stream is the same in every NumPy
    return [
        [float((bits.random_raw(len(part)) / 2.0**64 - 0.5) @ part) for _ in range(_SKETCH)]
        for part in (solution.row_frequencies, solution.step_prices.ravel())
    ]


def _identity(recipe: Recipe) -> object:
    """An installed policy goes by its name. Any other goes by its code, which may be edited."""
    code = list(map(code_of, _editable(recipe.policy)))
    return POLICIES.name_of(recipe.policy), recipe.options, code


def _constants(cells: Sequence[Cell]) -> str | None:
    policies = dict.fromkeys(cell.recipe.policy for cell in cells)
    return _digest_if_any([constants_of(kind) for each in policies for kind in _editable(each)])


def _editable(policy: type[Policy]) -> list[type]:
    """The policy's class and its bases, up to the first that is installed."""
    own, installed = [k for k in policy.__mro__[:-1] if k not in Policy.__mro__], POLICIES.names()
    return list(itertools.takewhile(lambda kind: POLICIES.name_of(kind) not in installed, own))
