"""Every arm its own model: its type's chances, adjusted by its features and then by its record."""

from collections.abc import Sequence

import attrs
import numpy as np

from ...errors import ModelError
from ...support.arrays import Floats, Ints
from ...support.codes import first_rows, joint_codes
from ...support.memory import require_memory
from ..records.history import History
from ..records.traits import Trait
from .features import design_of
from .gaps import Estimate, across_gaps, in_steps
from .likelihood import likelihood, per_step
from .log_linear import adjusted, totals
from .own_effects import FOLDS, Records
from .regression import BLOCKS, HeldOut, Regression, cross_validate, effects_on
from .sample import Sample
from .spans import Spans, spans_of

_SEED = 0
_FEWEST_ARMS = 10  # to hold some out
_GRAIN = 1 / 32  # of a standard deviation; readings whose features are this close share a model
_CLEAR = 2  # standard errors
_NOTHING = 0.05  # gain in log likelihood
_COPIES = 10  # of the models' chances, while they are fitted


@attrs.frozen
class _Entries:
    """One entry for each pair of readings, and then one for each arm as it is now."""

    log: History
    sample: Sample
    arm: Ints
    kind: Ints

    def models(self, *keys: Ints) -> tuple[Ints, Ints]:
        """Entries with equal keys share a model. Gives each entry's, and an entry for each."""
        model = joint_codes(*keys)
        cells = len(self.log.actions) * len(self.log.states) ** 2
        advice = "Try fewer states or features, or fit by type."
        require_memory(8.0 * _COPIES * cells * model.max(), "A model for each arm", advice)
        return model, first_rows(model)

    def spans(self, model: Ints) -> Spans:
        pairs = self.sample.pairs
        return spans_of(pairs, model[: len(pairs.arm)], self.log.idle, self.sample.exact)


def each_arm(
    log: History, sample: Sample, prior: float, features: Sequence[Trait], own: bool
) -> tuple[Estimate, list[str]]:
    """Each arm's chances as it is now, and notes. With `own`, its record counts too."""
    n_arms, types = len(log.arms), log.arms["type"].cat.codes.to_numpy(np.int64)
    by_type = across_gaps(log, sample, types, prior)
    arm = np.concatenate([sample.pairs.arm, np.arange(n_arms)])
    entries, rng = _Entries(log, sample, arm, types[arm]), np.random.default_rng(_SEED)
    design, notes = np.ones((len(arm), 1)), list[str]()
    if features:
        rows = np.concatenate([sample.pairs.row, log.latest])
        design, notes = design_of(features, rows, arm, entries.kind)
    model, firsts = entries.models(arm, *_grains(design))
    firsts[model[-n_arms:]] = np.arange(len(arm))[-n_arms:]
    chances = by_type.ticks[entries.kind[firsts]]
    if features:
        problem, coefficients, verdict = _regress(entries, by_type.ticks, design, rng)
        chances = attrs.evolve(problem, wider=chances, design=design[firsts]).chances(coefficients)
        notes.append(verdict)
    if own:
        dealt = entries.spans(FOLDS * model + rng.integers(FOLDS, size=len(arm)))
        model_of_span, fold = np.divmod(dealt.model, FOLDS)
        records = Records(chances, arm[firsts], dealt._replace(model=model_of_span), fold)
        better = records.better_prior(prior)
        chances, weight = records.fit(better if features else prior)
        notes += [_heavier(better, used=bool(features))] * (better != prior)
        notes += [_responses(weight)] * (len(log.actions) > 1)
    spans, now = entries.spans(model), chances[model[-n_arms:]]
    moves = totals(chances * likelihood(chances, spans)[1], arm[firsts], n_arms)
    steps = adjusted(per_step(now, spans), by_type.chances[types] > 0)
    return Estimate(steps, in_steps(moves, spans).round(3), now), notes


def _grains(design: Floats) -> list[Ints]:
    return [np.rint((column - column.min()) / _GRAIN).astype(np.int64) for column in design.T]


def _regress(
    entries: _Entries, by_type: Floats, design: Floats, rng: np.random.Generator
) -> tuple[Regression, Floats, str]:
    log, paired = entries.log, np.unique(entries.sample.pairs.arm)
    if len(paired) < _FEWEST_ARMS:
        raise ModelError(
            f"Features need {_FEWEST_ARMS} arms with two readings or more, so that some can be "
            f"held out, and the log has {len(paired)}. Leave out --features, or try --by arm."
        )
    block_of_arm = np.zeros(len(log.arms), np.int64)
    block_of_arm[paired] = rng.permutation(len(paired)) % BLOCKS
    block = block_of_arm[entries.arm]
    model, firsts = entries.models(block, entries.kind, *_grains(design))
    centres = totals(design, model, len(firsts)) / np.bincount(model)[:, None]
    effects = effects_on(by_type.sum(0) > 0, log.idle, log.ordered)
    problem = Regression(by_type[entries.kind[firsts]], centres, effects, entries.spans(model))
    held_out, coefficients = cross_validate(problem, block[firsts]), problem.no_effects()
    if held_out.gain > _NOTHING:
        coefficients = problem.solve(held_out.penalty, coefficients)
    return problem, coefficients, _verdict(held_out)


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
            f"The features may not help. {figures} That could be luck, so do not rank arms by "
            "these differences alone; without --features the model is smaller and about as good."
        )
    return f"The features help. {figures} Keep them."


def _heavier(prior: float, used: bool) -> str:
    if used:
        return (
            f"The features weigh as {prior:g} observations of each state against an arm's own "
            "record, since that predicts held-out readings best."
        )
    return (
        "Much of the difference between these arms is luck: held-out readings are predicted "
        f"better with --prior {prior:g}."
    )


def _responses(weight: float | None) -> str:
    shared = "Each arm's own effect is shared across its actions."
    if weight is None:
        return f"{shared} Held-out readings show no clear sign that arms respond differently."
    return (
        f"{shared} Held-out readings show that arms also respond differently, so an arm that saw "
        f"several actions has its own response, with a prior of {weight:g} observations."
    )
