"""From a log to the tables of a fit, and to the warnings that its model will carry."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from ..compiled.evidence import Evidence
from ..errors import WcmdpWarning, warn
from ..files.plain_text import GuessedEncoding
from ..support.presentation.text import counted, listing, quoted
from ..tables.evidence import evidence_table
from ..tables.signal import signal_table
from .estimators.by_signal import by_signal, column_of, fitted_signal, seasons_of
from .estimators.counting import MOVE, ROW, visited
from .estimators.diagnostics import ARMS_DIFFER, about_actions, about_age
from .estimators.estimate import Estimated, estimate
from .estimators.noise import NOISY, about_noise
from .estimators.sample import Sample, sample_of
from .estimators.uncertainty import Variation, evidence_of, variation_of
from .options import Options
from .records.history import History, Pairs
from .records.shapes import Sources
from .records.traits import weighted
from .replay import contradictions

_LUCK_ALONE = (
    "These chances were fitted for each value of a signal. Forecast bands allow for the random "
    "moves and for the signal, and leave out sampling error in the chances."
)
SELDOM = 10  # observations
_LEFT_OUT = "left out, so not allowed"


def assemble(history: Sources, options: Options) -> dict[str, Any]:
    """The fields of a `Fit`."""
    with _kept_warnings() as kept:
        log, (features, cost_traits, reward_traits) = options.read(history)
        pairs, notes, variation = log.pairs, list[str](), None
        if options.layout.ageing:
            from .estimators.ageing import by_age

            found = by_age(log)
        else:
            sample = sample_of(log, options.assumptions)
            found = estimate(sample, options.method, features)
            pairs, notes = sample.pairs, list(sample.notes)
            variation = variation_of(sample, found.pool, found.by_arm)
            for concern in _concerns(sample, found, variation, options):
                warn(concern)
    arms, weight_notes = weighted(found.log, cost_weight=cost_traits, reward_weight=reward_traits)
    arms["type"] = found.types
    carried = options.wanted.carried(log)
    arms = arms.assign(**{header: carried[header] for header in carried if header not in arms})
    thin, (actions, budgets) = thin_rows(found, options.method.prior), starters(log, pairs, arms)
    evidence = evidence_of(found, options.method.prior, variation)
    transitions, signal = found.transitions[["type", *MOVE, "probability"]], None
    doubts = *kept, *found.assumptions
    if options.layout.has_signal:
        name = options.layout.signal
        observed = column_of(log, name) if name else seasons_of(log)
        transitions, signal_notes = by_signal(found, observed, options.method.prior)
        signal, notes = signal_table(fitted_signal(observed)), [*notes, *signal_notes]
        evidence = Evidence(cuts=evidence.cuts, missing=evidence.missing)  # the rest is void
        doubts = *doubts, _LUCK_ALONE
    tables = {
        "transitions": transitions,
        "arms": arms,
        "actions": actions,
        "budgets": budgets,
        "counts": found.counts,
        "thin": thin,
        "evidence": evidence_table(attrs.evolve(evidence, warnings=doubts)),
    }
    regular = found.counts["count"].dtype != float and not log.watched
    noun = "spell" if log.layout.spells else "transition" if regular else "pair"
    basis = counted(len(pairs.gap), noun) + " of readings" * (noun == "pair")
    notes += [*log.notes, *found.notes, *found.assumptions, *weight_notes, *caveats(log, thin)]
    notes += options.wanted.renamings(log.layout)
    plain = {name: _plain(table) for name, table in tables.items()}
    return dict(plain, signal=signal, warnings=tuple(kept), basis=basis, notes=tuple(notes))


def _concerns(
    sample: Sample, found: Estimated, variation: Variation | None, options: Options
) -> Iterator[str]:
    yield from (noise := list(about_noise(sample)))
    if options.layout.has_signal and found.pool:
        yield from about_actions(sample, found.pool)
        return  # The other tests would take the signal's effect for a fault.
    if found.pool:
        yield from contradictions(sample.log, options)
        yield from about_actions(sample, found.pool)
    if variation and not options.layout.spells:
        yield from variation.concerns()
    yield from about_age(sample)
    noisy = any(warning.startswith(NOISY) for warning in noise)  # which explains the same signs
    if variation and not variation.markov and len(sample.log.actions) > 1 and not noisy:
        yield ARMS_DIFFER


@contextlib.contextmanager
def _kept_warnings() -> Iterator[Sequence[str]]:
    """The library's warnings in the block, once it has ended. They are then given as usual."""
    kept: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WcmdpWarning)
            yield kept
    finally:
        for each in {str(each.message): each for each in caught}.values():
            if issubclass(each.category, WcmdpWarning) and each.category is not GuessedEncoding:
                kept.append(str(each.message))
            warnings.warn(each.message, stacklevel=5)


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    labels = dict.fromkeys(table.select_dtypes("category"), object)
    return table.astype(labels).reset_index(drop=True)


def thin_rows(found: Estimated, prior: float) -> pd.DataFrame:
    """Each group, state and action that was seldom seen, and what its estimate rests on."""
    arms = found.log.arms.assign(type=found.groups)
    states = visited(pd.concat([found.counts, found.grouped]), arms)
    triples = states.merge(found.counts[["action"]].drop_duplicates(), "cross")
    triples = triples.merge(found.grouped[[*ROW, "seen", "basis"]].drop_duplicates(), "left")
    seen, basis = triples["seen"], triples.pop("basis").fillna("").to_numpy(str)
    basis = np.select(
        [seen.isna(), basis != "", seen == 0],
        [_LEFT_OUT, basis, "borrowed from the pool"],
        "shrunk toward the pool" if prior else "raw frequencies",
    )
    triples = triples.assign(seen=seen.fillna(0).astype(int), estimate=basis)
    return triples[triples["seen"] < SELDOM].sort_values(ROW)


def starters(log: History, pairs: Pairs, arms: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """The idle action is free. The others share one budget, as large as their past use."""
    events = pairs.event_action
    uses = np.bincount(events[events >= 0], minlength=len(log.actions))
    busy = [log.actions[action] for action in np.argsort(-uses, kind="stable") if uses[action]]
    names, costs = [log.actions[log.idle], *busy], [0] + [1] * len(busy)
    sizes = np.asarray(arms.get("cost_weight", np.ones(len(arms))))
    limit = max(1, round(uses.sum() / pairs.gap.sum() * sizes.sum()), int(np.ceil(sizes.max())))
    actions = {"type": None, "state": None, "action": names, "reward": 0, "capacity": costs}
    return pd.DataFrame(actions), pd.DataFrame({"budget": ["capacity"], "limit": [limit]})


def caveats(log: History, thin: pd.DataFrame) -> list[str]:
    notes, idle = [], log.actions[log.idle]
    left_out = thin[thin["estimate"] == _LEFT_OUT]
    if len(stuck := left_out[left_out["action"] == idle]):
        pairs = [f"{kind}: {state}" for kind, state in stuck[["type", "state"]].to_numpy()]
        notes.append(
            f"The model will not load yet: nothing shows where {quoted(idle)} leads from "
            f"{listing(pairs)}. Add those rows to the transitions, or borrow with a prior."
        )
    if len(never := left_out.loc[left_out["action"] != idle, "action"].unique()):
        notes.append(
            f"In some states the log never shows {listing(list(never))}, so no plan takes it "
            "there. To allow it, with its effect in the other states, give --untried ACTION."
        )
    if len(log.actions) > 1:
        notes.append(
            "Logged actions may be confounded: if staff acted on more than the state shows, the "
            "fitted effects of the actions are biased."
        )
    return notes
