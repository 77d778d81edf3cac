"""`Evidence`: what a fitted model rests on, and so which other truths are plausible.

A *cell* is a move: an action, a state and a next state. A plausible truth multiplies each fitted
chance by a factor, and rescales its row. The factor has up to four parts.

    counts      A group of types shares one draw from the Dirichlet distribution with these counts.
    loadings    All types share some standard normal factors z. Each adds z · loading · feature to
                the log of a chance.
    own         Each type has its own normal numbers, with this Cholesky factor. Each adds a
                direction to the logs.
    periods     Each stretch of steps departs from the rest as one period of the log did.
"""

# ruff: noqa: RUF009  (`_array` makes a field, not a shared default)

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from ..errors import ModelError
from ..support.arrays import Floats, Ints

NO_SURE_GAIN = "So no gain is promised."  # ends the cause, in a warning; saved models hold it
_LARGEST_SCORE = 30.0
_LEAST_FACTOR = 0.02  # of a period
_WIDEST = 4.0  # the most that Student's t may widen the periods


def _array(*axes: str) -> Any:
    """A field whose `axes` have the same length in every field. By default it holds nothing."""

    def empty(evidence: "Evidence") -> Floats:
        known = {"type": len(evidence.types), "cell": len(evidence.cells)}
        return np.zeros([known.get(axis, 0) for axis in axes])

    return attrs.field(default=attrs.Factory(empty, takes_self=True), metadata={"axes": axes})


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Evidence:
    """With no cells, it only says that a model was fitted, and has its `warnings`."""

    types: tuple[str, ...] = ()
    states: tuple[str, ...] = ()
    actions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()  # codes for no reading
    cells: Ints = attrs.field(factory=lambda: np.zeros((0, 3), np.int64))  # in ascending order
    fitted: Floats = _array("type", "cell")  # a row of a model that differs from this was edited
    seen: Floats = _array("cell")  # the pairs of readings behind its state and action, in all types
    groups: Ints = _array("type")
    counts: Floats = _array("group", "cell")
    features: Floats = _array("type", "feature")
    loadings: Floats = _array("factor", "feature", "cell")
    own: Floats = _array("type", "number", "number")
    directions: Floats = _array("number", "cell")
    periods: Floats = _array("period", "cell")  # each chance's departure, as a share of it
    period_weights: Floats = _array("period")
    period_steps: Floats = _array()  # for which one period holds
    persistence: Floats = _array()  # the chance that it then holds for as long again
    pairs: Floats = _array()
    cuts: Floats = _array("cut")

    def __attrs_post_init__(self) -> None:
        """It may come from a file."""
        sizes = {"type": len(self.types), "cell": len(self.cells)}
        for name, axes in self.axes():
            array = getattr(self, name)
            shape = tuple(map(sizes.setdefault, axes, array.shape))
            if array.ndim != len(axes) or array.shape != shape or not np.isfinite(array).all():
                raise ModelError(f"its {name} do not fit the rest")
        limits = len(self.actions), len(self.states), len(self.states)
        if not (
            self.cells.shape[1:] == (3,)
            and self.cells.dtype.kind == "i"
            and ((self.cells >= 0) & (self.cells < limits)).all()
            and (np.diff(self.keys(*self.cells.T)) > 0).all()
            and np.isin(self.groups, np.arange(len(self.counts))).all()
            and (self.counts >= 0).all()
            and (self.period_weights > 0).all()
            and (np.diff(self.cuts) > 0).all()
        ):
            raise ModelError("some of its figures are out of range")

    def __repr__(self) -> str:
        return f"<Evidence from {self.pairs:,.0f} pairs of readings>"

    @property
    def withholds_gain(self) -> bool:
        """Whether the fit found that noise in the readings could explain an action's effect."""
        return any(NO_SURE_GAIN in warning for warning in self.warnings)

    @classmethod
    def axes(cls) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Each array of figures, by name."""
        return ((f.name, f.metadata["axes"]) for f in attrs.fields(cls) if "axes" in f.metadata)

    def keys(self, action: Ints, state: Ints, end: Ints) -> Ints:
        """Numbers that put moves in the order of the cells."""
        return (action.astype(np.int64) * len(self.states) + state) * len(self.states) + end

    def draw_chances(self, rng: np.random.Generator, runs: int) -> Floats:
        """[run, type, cell]: factors for the sampling error."""
        counts = np.broadcast_to(self.counts, (runs, *self.counts.shape))
        gammas = rng.standard_gamma(counts) + 1e-100
        factors = np.divide(gammas, counts, out=np.ones(counts.shape), where=counts > 0)
        factors = factors[:, self.groups.astype(np.int64)]
        if self.loadings.size or self.own.size:
            shared = np.tensordot(rng.standard_normal((runs, len(self.loadings))), self.loadings, 1)
            own = np.einsum(
                "tij,rtj->rti", self.own, rng.standard_normal((runs, *self.own.shape[:2]))
            )
            scores = self.features @ shared + own @ self.directions
            factors *= np.exp(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE))
        return factors

    def draw_periods(self, rng: np.random.Generator, runs: int, steps: int) -> tuple[Floats, Ints]:
        """Factors by [run, period, cell], and the period of each [run, step].

        Each run weighs the log's periods by a Bayesian bootstrap. A few periods may understate how
        far periods differ, so it also scales their departures as Student's t does.
        """
        n = len(self.periods)
        if n < 2:
            return np.ones((runs, 1, len(self.cells))), np.zeros((runs, steps), np.int64)
        worth = 1 / (self.period_weights @ self.period_weights) * self.period_weights.sum() ** 2
        scales = np.sqrt(worth / rng.chisquare(max(worth - 1, 0.5), runs)).clip(max=_WIDEST)
        factors = (1 + scales[:, None, None] * self.periods).clip(_LEAST_FACTOR)
        weights = rng.dirichlet(n * self.period_weights / self.period_weights.sum(), runs).cumsum(1)
        stretch = np.arange(steps) // max(int(self.period_steps), 1)
        picks, afresh = rng.random((2, runs, stretch[-1] + 1))
        since = np.maximum.accumulate((afresh >= self.persistence) * np.arange(picks.shape[1]), 1)
        picks = np.take_along_axis(picks, since, 1)[..., None]
        return factors, (picks > weights[:, None, :-1]).sum(-1)[:, stretch]
