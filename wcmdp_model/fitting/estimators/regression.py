"""Chances that depend on features: a ridge-penalised multinomial logit about the type's chances.

    P(next | state, action, x) ∝ P_type(next | state, action) · exp(x · β[action, state, next])

β is a sum of effects, from broad to narrow: on moving at all, on moving up or down the states, on
reaching a state, on one move, and on one move under one action. Each has the same penalty, so thin
data finds the broad ones first. The penalty is the one that best predicts arms that were held out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from ...errors import ModelError
from ...support.arrays import Bools, Floats, Ints
from ...support.presentation.display import Progress
from ...support.presentation.text import counted, listing, quoted
from ..records.traits import Trait
from .likelihood import Spans, expected_moves, likelihood
from .log_linear import (
    Curvature,
    Families,
    Spread,
    adjusted,
    in_cells,
    loadings_of,
    minimised,
    root_of_covariance,
    row_starts,
    row_sums,
    row_totals,
    totals,
)

BLOCKS = 40  # of arms; they are dealt into the folds, and their spread gives the standard error
_FOLDS = 5
_PENALTIES = (1024.0, 256.0, 64.0, 16.0, 4.0, 1.0, 0.25)
_INTERCEPT_PENALTY = 1.0
_ONE_ACTION = 0.5  # the size of an effect under one action, beside one under all
_LARGEST_SCORE = 30.0
_SETTLED, _ROUGHLY = 1e-4, 1e-2  # gain in log likelihood in one iteration
_MOSTLY = 0.8  # of a column's values are numbers, if it is numeric
_FURTHEST = 4.0  # standard deviations from the mean
_FEWEST_ARMS = 5  # in a category of its own
_MOST_CATEGORIES = 30
_SAYS_NOTHING = "adds nothing: it is the same within each type, or differs for nearly every arm"


class HeldOut(NamedTuple):
    """Log likelihoods of arms that took no part in the fit that predicts them."""

    pooled: float
    gain: float  # with features, at the best penalty
    error: float  # the standard error of the gain
    penalty: float


@attrs.frozen(eq=False)
class Regression:
    """`wider[model, action, state, next]` is adjusted by `design[model]`, whose column 0 is 1."""

    wider: Floats
    design: Floats
    effects: sparse.csr_array  # [effect, cell]
    spans: Spans

    def chances(self, coefficients: Floats) -> Floats:
        scores = (self.design @ (coefficients @ self.effects)).reshape(self.wider.shape)
        return adjusted(self.wider, np.exp(scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)))

    def among(self, models: Bools) -> "Regression":
        """The same problem with only some of the models."""
        spans = self.spans.take(np.flatnonzero(models[self.spans.model]))
        spans = spans._replace(model=(np.cumsum(models) - 1)[spans.model])
        return Regression(self.wider[models], self.design[models], self.effects, spans)

    def no_effects(self) -> Floats:
        return np.zeros((self.design.shape[1], self.effects.shape[0]))

    def solve(self, penalty: float, start: Floats, tolerance: float = _SETTLED) -> Floats:
        """The best coefficients, by L-BFGS. An infinite penalty fits the intercept alone."""
        if not len(self.spans.model):
            return start
        penalties = np.full((len(start), 1), penalty)
        penalties[0] = _INTERCEPT_PENALTY
        scale = (self._curvature(start) + penalties) ** -0.5
        penalties[np.isinf(penalties)] = 0

        def loss(scaled: Floats) -> tuple[float, Floats]:
            coefficients = start + scale * scaled.reshape(start.shape)
            chances = self.chances(coefficients)
            logs, gradient = likelihood(chances, self.spans)
            moves = chances * gradient
            surprise = (moves - chances * row_sums(moves)).reshape(len(moves), -1)
            slope = penalties * coefficients - self.design.T @ surprise @ self.effects.T
            return (penalties * coefficients**2).sum() / 2 - logs.sum(), (scale * slope).ravel()

        origin = np.zeros(start.size)
        options = {"ftol": tolerance / max(1, abs(loss(origin)[0])), "maxiter": 500, "maxcor": 20}
        found = minimised(loss, origin, "Try fewer --features.", options=options)
        return np.asarray(start + scale * found.x.reshape(start.shape))

    def spread(self, coefficients: Floats, penalty: float, sure: float, design: Floats) -> Spread:
        """The doubt about the features' effects, for arms with that `design`.

        The intercept is left out, since the doubt about a type's own chances covers it.
        """
        dense = self.chances(coefficients)
        cells = np.flatnonzero(dense.any(0))
        starts = row_starts(cells, dense.shape[-1])
        chances, moves = in_cells(dense, cells), in_cells(expected_moves(dense, self.spans), cells)
        curvature = Curvature(chances, sure * row_totals(moves, starts) * chances, starts)
        n = design.shape[1] - 1
        effects = sparse.csr_array(sparse.block_diag([self.effects[:, cells] / penalty**0.5] * n))
        root = root_of_covariance(curvature, self.design[:, 1:], effects)
        return Spread(cells, design[:, 1:], loadings_of(root, effects, n))

    def _curvature(self, coefficients: Floats) -> Floats:
        """Roughly the information on each coefficient, which puts them all on one scale."""
        chances = self.chances(coefficients)
        ticks = row_sums(expected_moves(chances, self.spans))
        variances = (ticks * chances * (1 - chances)).reshape(len(chances), -1)
        return np.asarray((self.design**2).T @ variances @ self.effects.power(2).T)


def effects_on(possible: Bools, idle: int, ordered: bool) -> sparse.csr_array:
    """What each effect adds to the score of each cell of `possible[action, state, next]`."""
    cells = np.flatnonzero(possible & (possible.sum(-1, keepdims=True) > 1))
    families = Families(cells, possible.shape, ordered)
    each = [
        families.broad(),
        families.moves(),
        families.cells(_ONE_ACTION * (families.action != idle)),
    ]
    placed = sparse.eye_array(possible.size, format="csr")[cells]
    return sparse.csr_array(sparse.vstack(each) @ placed)


def cross_validate(problem: Regression, block: Ints) -> HeldOut:
    """Weaken the penalty until held-out arms are predicted worse. `block` is each model's."""
    held = [block % _FOLDS == fold for fold in range(_FOLDS)]
    fits = [problem.no_effects() for _ in held]

    def held_out(penalty: float) -> Floats:
        logs = np.zeros(len(block))
        for fold, models in enumerate(held):
            fits[fold] = problem.among(~models).solve(penalty, fits[fold], _ROUGHLY)
            unseen = problem.among(models)
            logs[models] = likelihood(unseen.chances(fits[fold]), unseen.spans)[0]
            progress.advance()
        return np.bincount(block, logs).astype(float)

    with Progress("Trying the features", _FOLDS * (1 + len(_PENALTIES))) as progress:
        pooled, best = held_out(np.inf), None
        for penalty in _PENALTIES:
            gains = held_out(penalty) - pooled
            if best and gains.sum() < best.gain:
                break
            error = np.sqrt(len(gains)) * gains.std(ddof=1)
            best = HeldOut(pooled.sum(), gains.sum(), error, penalty)
    assert best
    return best


class Design(NamedTuple):
    values: Floats  # [entry, column]; column 0 is 1, and the others average 0 in each type
    notes: list[str]


def design_of(traits: Sequence[Trait], rows: Ints, arm: Ints, kind: Ints) -> Design:
    """One entry for each of the log's `rows`, which belongs to that `arm` and `kind` of arm.

    A type's chances already hold the average of its arms, so only departures from that count.
    """
    parts = [_columns(trait, rows, arm) for trait in traits]
    values = np.column_stack([part.values for part in parts])
    sizes = np.bincount(kind)
    values -= (totals(values, kind, len(sizes)) / sizes.clip(1)[:, None])[kind]
    notes, ends = [], np.cumsum([part.values.shape[1] for part in parts])
    for trait, part, block in zip(traits, parts, np.hsplit(values, ends[:-1]), strict=True):
        said = part.notes if abs(block).max(initial=0) > 1e-9 else [_SAYS_NOTHING]
        notes.append(f"Feature {quoted(trait.name)} {'; '.join(said)}.")
    return Design(np.column_stack([np.ones(len(rows)), values]), notes)


def _columns(trait: Trait, rows: Ints, arm: Ints) -> Design:
    given = trait.codes[rows] >= 0
    if not given.any():
        raise ModelError(f"The feature {quoted(trait.name)} is blank for every arm. Leave it out.")
    numeric = trait.text_at(rows).sum() <= (1 - _MOSTLY) * given.sum()
    values, notes = (_numeric if numeric else _categorical)(trait, rows, arm)
    if _arms(arm, trait.codes[rows] != _last(trait.codes[rows], arm)):
        notes.append("it changes over time, and each arm's table takes its latest value")
    return Design(values, notes)


def _numeric(trait: Trait, rows: Ints, arm: Ints) -> Design:
    """In standard deviations. An arm with no number gets the mean, and an effect of its own."""
    values = trait.numbers_at(rows)
    blank, text = np.isnan(values), trait.text_at(rows)
    notes = [f"is a number, from {np.nanmin(values):g} to {np.nanmax(values):g}"]
    if blank.any():
        notes.append(f"it is missing for {counted(_arms(arm, blank), 'arm')}")
    if text.any():
        words = [trait.labels[code] for code in np.unique(trait.codes[rows[text]])]
        notes.append(f"{listing(words, 3)} counted as missing")
    values = _without_outliers(values)
    if (far := (values != trait.numbers_at(rows)) & ~blank).any():
        notes.append(
            f"{counted(_arms(arm, far), 'arm')} beyond {np.nanmin(values):g} to "
            f"{np.nanmax(values):g} counted as at that limit"
        )
    scores = np.nan_to_num((values - np.nanmean(values)) / (np.nanstd(values) or 1))
    return Design(np.column_stack([scores, blank] if blank.any() else [scores]), notes)


def _without_outliers(values: Floats) -> Floats:
    """A stray 9999 would squeeze all other values together, so the spread ignores the tails."""
    core = values.clip(*np.nanpercentile(values, [1, 99]))
    middle, reach = np.nanmean(core), _FURTHEST * np.nanstd(core)
    return values.clip(middle - reach, middle + reach) if reach > 1e-9 * abs(middle) else values


def _categorical(trait: Trait, rows: Ints, arm: Ints) -> Design:
    """A column for each common category, one for all the rare ones, and one for blanks."""
    codes, n = trait.codes[rows], len(trait.labels)
    given = codes >= 0
    arms = np.bincount(np.unique(arm[given] * n + codes[given]) % n, minlength=n)
    commonest = np.argsort(-arms, kind="stable")[:_MOST_CATEGORIES]
    common = commonest[arms[commonest] >= _FEWEST_ARMS]
    notes = [f"is a category, with {counted(int((arms > 0).sum()), 'value')}"]
    if rare := int((arms > 0).sum()) - len(common):
        notes.append(f"the {rare:,} rarest counted as one")
    if not given.all():
        notes.append(f"it is missing for {counted(_arms(arm, ~given), 'arm')}")
    columns = np.column_stack([codes[:, None] == common, given & ~np.isin(codes, common), ~given])
    return Design(columns[:, columns.any(0)].astype(float), notes)


def _arms(arm: Ints, where: Bools) -> int:
    return len(np.unique(arm[where]))


def _last(codes: Ints, arm: Ints) -> Ints:
    """For each entry, the last code of its arm."""
    last = np.zeros(arm.max() + 1, np.int64)
    last[arm] = codes
    return last[arm]
