"""Every arm its own model: from its features, from its own record, or from both."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import gammaln

from ...errors import ModelError
from ...support.arrays import Floats, Ints, first_rows, joint_codes
from ...support.memory import require_memory
from ..records.traits import Trait
from .gaps import Estimate, Pool, across_gaps, in_steps
from .likelihood import Spans, expected_moves, per_step
from .log_linear import Spread, adjusted, mixed_effects, totals
from .mixed import Mixed
from .regression import BLOCKS, HeldOut, Regression, cross_validate, design_of, effects_on
from .sample import Sample

_SEED = 0
_FEWEST_ARMS = 10  # to hold some out
_GRAIN = 1 / 32  # of a standard deviation; readings whose features are this close share a model
_CLEAR = 2  # standard errors
_NOTHING = 0.05  # gain in log likelihood
_COPIES = 10  # of the models' chances, while they are fitted
_HEAVIER, _CLEARLY_BETTER = (4, 16, 64), 3.0  # priors to try, and the gain in log likelihood needed


class EachArm(NamedTuple):
    estimate: Estimate  # of each arm as it is now
    spread: Spread | None
    notes: list[str]


@attrs.frozen
class _Entries:
    """One entry for each pair of readings, and then one for each arm as it is now."""

    sample: Sample
    arm: Ints
    kind: Ints
    design: Floats  # [entry, column]; column 0 is 1
    notes: list[str]

    @classmethod
    def of(cls, sample: Sample, features: Sequence[Trait]) -> "_Entries":
        log = sample.log
        arm = np.concatenate([sample.pairs.arm, np.arange(len(log.arms))])
        kind = sample.log.types[arm]
        if not features:
            return cls(sample, arm, kind, np.ones((len(arm), 1)), [])
        rows = np.concatenate([sample.pairs.row, log.latest])
        return cls(sample, arm, kind, *design_of(features, rows, arm, kind))

    def models(self, *keys: Ints) -> tuple[Ints, Ints]:
        """Entries with equal keys and features share a model. Gives each one's, and one of each."""
        grains = [np.rint((x - x.min()) / _GRAIN).astype(np.int64) for x in self.design.T]
        model, log = joint_codes(*keys, *grains), self.sample.log
        cells = len(log.actions) * len(log.states) ** 2
        advice = "Try fewer states or features, or fit by type."
        require_memory(8.0 * _COPIES * cells * model.max(), "A model for each arm", advice)
        return model, first_rows(model)

    def by_arm(self) -> tuple[Ints, Ints, Ints]:
        """`models` for each arm, with its features as they are now; and each arm's model now."""
        (model, firsts), n_arms = self.models(self.arm), len(self.sample.log.arms)
        firsts[model[-n_arms:]] = np.arange(len(model))[-n_arms:]
        return model, firsts, model[-n_arms:]

    def spans(self, model: Ints) -> Spans:
        return self.sample.spans(model[: len(self.sample.pairs.arm)])


def by_features(
    sample: Sample, pool: Pool, by_type: Estimate, features: Sequence[Trait]
) -> EachArm:
    """The chances of each arm's type, adjusted by its features."""
    entries = _Entries.of(sample, features)
    model, firsts, now = entries.by_arm()
    problem, coefficients, held_out = _regress(entries, by_type.ticks)
    design, spans = entries.design[firsts], entries.spans(model)
    wider = by_type.ticks[entries.kind[firsts]]
    ticks = attrs.evolve(problem, wider=wider, design=design).chances(coefficients)
    steps = adjusted(per_step(ticks[now], spans), by_type.chances[sample.log.types] > 0)
    spread = None
    if coefficients.any():
        spread = problem.spread(coefficients, held_out.penalty, pool.sure, design[now])
    estimate = _estimate(steps, ticks, entries.arm[firsts], now, spans)
    return EachArm(estimate, spread, [*entries.notes, _verdict(held_out)])


def by_record(sample: Sample, pool: Pool, by_type: Estimate, prior: float) -> EachArm:
    """With one action and no features, an arm's counts lean on its type by the `prior`."""
    types = sample.log.types
    found = across_gaps(sample, pool, np.arange(len(types)), prior, by_type.ticks[types])
    found = found._replace(chances=adjusted(found.chances, by_type.chances[types] > 0))

    def fit_at(weight: float) -> float:
        """The Dirichlet-multinomial log likelihood of the arms' counts."""
        imagined = weight * by_type.chances[types] + 1e-12
        cells = gammaln(found.counts + imagined) - gammaln(imagined)
        return float(cells.sum() - (gammaln(found.counts.sum(-1) + weight) - gammaln(weight)).sum())

    better = max((prior * times for times in _HEAVIER), key=fit_at)
    note = (
        "Much of the difference between these arms is chance: their readings are predicted "
        f"better with --prior {better:g}."
    )
    return EachArm(found, None, [note] * (fit_at(better) > fit_at(prior) + _CLEARLY_BETTER))


def by_mixed_model(
    sample: Sample, pool: Pool, by_type: Estimate, features: Sequence[Trait]
) -> EachArm:
    """Features, each arm's own effect and its own response together."""
    entries, log = _Entries.of(sample, features), sample.log
    model, firsts, now = entries.by_arm()
    n_types, design = len(by_type.chances), entries.design[firsts]
    types = np.eye(n_types)[entries.kind[firsts]][:, : n_types * (n_types > 1)]
    moves, allowed = pool.maximum.moves[0], sample.allowed()
    effects = mixed_effects(
        moves, allowed, log.idle, log.ordered, types.shape[1], len(design.T) - 1
    )
    design = np.hstack([design[:, :1], types, design[:, 1:]])
    arm, spans = entries.arm[firsts], entries.spans(model)
    mixed = Mixed(effects, pool.maximum.chances[0], design, arm, spans, pool.sure)
    posterior = mixed.fit()
    shown = by_type.chances[sample.log.types] > 0
    shown |= shown[:, log.idle, None] & shown.any(-1, keepdims=True) & allowed
    steps = adjusted(mixed.steps(posterior, now), shown)
    note = (
        "Each arm's own effect is shared across its actions, and each action's across the states."
    )
    if len(posterior.shapes) > 1:
        note += (
            " The readings show that arms also respond differently, so each has its own response."
        )
    elif effects.busy.any():
        note += (
            " The readings show no clear sign that arms with the same features respond differently."
        )
    estimate = _estimate(steps, mixed.ticks(posterior), arm, now, spans)
    return EachArm(estimate, mixed.spread(posterior, now), [*entries.notes, note])


def _estimate(steps: Floats, ticks: Floats, arm: Ints, now: Ints, spans: Spans) -> Estimate:
    """`ticks` and `arm` are by model, and `now` is each arm's model."""
    moves = totals(expected_moves(ticks, spans), arm, len(now))
    return Estimate(steps, in_steps(moves, ticks[now], spans).round(3), ticks[now])


def _regress(entries: _Entries, by_type: Floats) -> tuple[Regression, Floats, HeldOut]:
    log, design, paired = entries.sample.log, entries.design, np.unique(entries.sample.pairs.arm)
    if len(paired) < _FEWEST_ARMS:
        raise ModelError(
            f"Features need {_FEWEST_ARMS} arms with two readings or more, so that some can be "
            f"held out, and the log has {len(paired)}. Leave out --features, or try --by arm."
        )
    block_of_arm = np.zeros(len(log.arms), np.int64)
    block_of_arm[paired] = np.random.default_rng(_SEED).permutation(len(paired)) % BLOCKS
    block = block_of_arm[entries.arm]
    model, firsts = entries.models(block, entries.kind)
    centres = totals(design, model, len(firsts)) / np.bincount(model)[:, None]
    effects = effects_on(by_type.sum(0) > 0, log.idle, log.ordered)
    problem = Regression(by_type[entries.kind[firsts]], centres, effects, entries.spans(model))
    held_out, coefficients = cross_validate(problem, block[firsts]), problem.no_effects()
    if held_out.gain > _NOTHING:
        coefficients = problem.solve(held_out.penalty, coefficients)
    return problem, coefficients, held_out


def _verdict(held_out: HeldOut) -> str:
    pooled, gain, error, penalty = held_out
    figures = (
        f"On arms held out of the fit, the log likelihood is {pooled + gain:,.1f} with them and "
        f"{pooled:,.1f} for the pooled fit: a gain of {gain:,.1f} ± {error:,.1f}, at the best "
        f"penalty, {penalty:g}."
    )
    if gain <= _NOTHING:
        return (
            f"The features do not help, so they were given no effect. {figures} Leave out "
            "--features for a smaller model, or try other columns."
        )
    if gain < _CLEAR * error:
        return (
            f"The features may not help. {figures} That could be chance, so do not rank arms by "
            "these differences alone; without --features the model is smaller and about as good."
        )
    return f"The features help. {figures} Keep them."
