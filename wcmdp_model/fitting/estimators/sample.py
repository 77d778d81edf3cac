"""Which pairs of readings a fit uses and which moves it allows, under the user's assumptions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, SettingError, warn
from ...support.arrays import Bools, Ints, spread
from ...support.presentation.text import counted, listing, quoted, sentence, unknown
from ..records.history import History, Pairs
from ..records.layout import several
from ..records.spells import split_at_inspections
from .likelihood import Spans, spans_of

_MANY_UNUSED = 0.1  # of the pairs
_FEW_OFF_GRID = 0.02  # of the pairs
_OFTEN_HEALS = 0.05  # of the idle pairs that change state
_FEWEST_HEALS = 5
_DRIFT = 0.6  # of the idle pairs that change state
_MOST_STATES = 100  # of a measurement, where gaps must be spanned


class Assumptions(NamedTuple):
    """The arguments of `fit` that have these names."""

    gaps: str
    exact: object
    one_way: bool
    best: object
    order: Sequence[object] | str | None


class Sample(NamedTuple):
    log: History
    pairs: Pairs  # those that are used
    exact: Ints  # states
    absorbing: Bools  # by state
    rank: Ints | None  # by state, 0 for the best, where the states have an order
    sure_of_rank: bool  # whether the user gave it, or idle arms clearly drift one way
    one_way: bool  # whether an idle arm never gets better
    notes: tuple[str, ...]

    @property
    def regular(self) -> bool:
        """Whether every pair is one step apart, so that the moves can simply be counted."""
        plain_visits = not (self.log.watched or self.log.layout.either)
        return plain_visits and bool((self.pairs.gap == 1).all())

    def spans(self, model: Ints) -> Spans:
        """`model` says which model each pair belongs to."""
        log, pairs, undated = self.log, self.pairs, None
        if log.unseen is not None:
            pairs, spell = split_at_inspections(log, pairs)
            model, undated = model[spell], log.unseen_of(pairs) > 0
        known = self.exact, log.watched, log.eithers
        return spans_of(pairs, model, log.idle, *known, log.weights_of(pairs), undated)

    def stuck(self) -> Bools:
        """The states where an idle arm stays: those never left, and the worst if none heals."""
        worst = self.one_way and self.rank is not None and self.rank == self.rank.max()
        return self.absorbing | worst

    def allowed(self) -> Bools:
        """The moves that may have a chance, as [action, state, next]."""
        log, n = self.log, len(self.log.states)
        allowed = np.ones((len(log.actions), n, n), bool)
        allowed[:, self.absorbing] = np.eye(n, dtype=bool)[self.absorbing]
        if self.one_way and self.rank is not None:
            allowed[log.idle] &= self.rank[:, None] <= self.rank
        return allowed


def sample_of(log: History, assumed: Assumptions) -> Sample:
    if assumed.gaps not in ("use", "skip"):
        raise SettingError(f"gaps must be 'use' or 'skip', not {quoted(assumed.gaps)}.")
    _advise_cuts(log, assumed)
    pairs, notes = log.pairs, []
    exact = _codes(log, assumed.exact, "exact")
    absorbing = log.absorbing
    rank, unused = _ranking(log, assumed, absorbing, exact), {}
    if assumed.gaps == "skip":
        unused["not one step apart, which --gaps use would take in"] = pairs.gap != 1
    if rank is not None:
        heals = pairs.idle & (rank[pairs.end] < rank[pairs.start])
        path = listing([log.states[state] for state in np.argsort(rank)], 12)
        if assumed.one_way:
            unused["set aside by --one-way, as better with no recorded action"] = heals
            notes.append(f"An idle arm never gets better. From best to worst: {path}.")
            if assumed.best is None and assumed.order is None:
                notes.append("That order is a guess from how most idle arms move. --best sets it.")
        elif heals.sum() >= max(_FEWEST_HEALS, _OFTEN_HEALS * _idle_changes(pairs).sum()):
            notes.append(
                f"With no recorded action, {counted(int(heals.sum()), 'pair')} got better, if the "
                f"states run {path} from best to worst. A plan will wait for arms to heal. If the "
                "cause is work that goes unrecorded and will go on, keep this fit. If not, give "
                "--one-way, and --best for the good end. `wcmdp backtest` shows which forecasts "
                "better."
            )
    pairs, usage = _used(pairs, unused, log)
    pairs, rounding = (pairs, []) if log.watched else _nearly_on_grid(pairs)
    if absorbing.any() and not log.layout.spells:
        kept = listing([log.states[state] for state in np.flatnonzero(absorbing)])
        notes.append(f"No arm ever left {kept}, so an arm that gets there stays.")
    given = assumed.best is not None or assumed.order is not None
    sure = rank is not None and (given or _drifts(log, rank))
    remarks = usage, *rounding, *notes
    return Sample(log, pairs, exact, absorbing, rank, sure, assumed.one_way, remarks)


def _advise_cuts(log: History, assumed: Assumptions) -> None:
    """Spanning gaps multiplies matrices, which takes very long with a state for each number."""
    many = (log.unbanded or log.layout.cuts) and len(log.states) > _MOST_STATES
    if many and assumed.gaps == "use" and (log.pairs.gap != 1).any():
        cause = log.unbanded or f"The cuts make {len(log.states):,} states. Give fewer cuts."
        raise ModelError(
            f"{cause}\nThat is too many states to fit across gaps between readings. If they "
            "are states, give --gaps skip."
        )
    if log.unbanded:
        warn(log.unbanded)


def _used(pairs: Pairs, unused: dict[str, Bools], log: History) -> tuple[Pairs, str]:
    """The pairs that no reason rules out, and a sentence that accounts for all of them."""
    used, reasons = np.ones(len(pairs.gap), bool), ""
    for reason, ruled_out in unused.items():
        if lost := int((used & ruled_out).sum()):
            reasons += f"; {lost:,} {'was' if lost == 1 else 'were'} {reason}"
        used &= ~ruled_out
    whole = counted(len(used), "spell" if log.layout.spells else "pair")
    whole += " of successive readings" * (not log.layout.spells)
    usage = f"One step is {log.clock.step}. Used {used.sum():,} of {whole}{reasons}."
    if not used.any():
        raise ModelError(f"Nothing is left to fit. {usage}")
    if 1 - used.mean() > _MANY_UNUSED:
        warn(f"Much of the log was not used. {usage}")
    return pairs.only(used), usage


def _nearly_on_grid(pairs: Pairs) -> tuple[Pairs, list[str]]:
    """Not every matrix comes from rates, so a few stray dates must not impose continuous time."""
    stray = int((pairs.gap != np.rint(pairs.gap)).sum())
    if not stray:
        return pairs, []
    if stray > _FEW_OFF_GRID * len(pairs.gap):
        return pairs, ["Gaps are not whole steps, so rates were fitted in continuous time."]
    gap = np.rint(pairs.gap).clip(1)
    at = np.minimum(pairs.event_at, spread(gap, pairs.first_event) - (pairs.event_action >= 0))
    note = f"Rounded {counted(stray, 'gap')} to whole steps, as all the others are."
    return pairs._replace(gap=gap, event_at=at), [note]


def _ranking(log: History, assumed: Assumptions, absorbing: Bools, exact: Ints) -> Ints | None:
    """Each state's place from the best, or None where the states have no known order.

    A code for death may lie at either end of a scale. So unless the user lists the order, a state
    that is never left is the worst if its dates are exact, or if idle arms end up in it.
    """
    rank = np.arange(len(log.states))
    if assumed.order is not None:
        order = _codes(log, assumed.order, "order")
        if sorted(order) != list(rank):
            raise SettingError(
                f"order must name each state once, best first: {listing(log.states, 20)}."
            )
        rank = np.argsort(order)
    elif not log.ordered:
        if assumed.one_way or assumed.best is not None:
            raise SettingError(
                f"The labels {listing(log.states)} do not show which states are better. List them "
                "all with --order, best first and with commas between."
            )
        return None
    pairs, changes = log.pairs, _idle_changes(log.pairs)
    endings = np.append(exact, pairs.end[changes & (assumed.best is None)])
    final = np.isin(np.arange(len(rank)), endings) & absorbing & (assumed.order is None)
    if assumed.best is not None:
        backward = _best_is_last(log, assumed.best, rank)
    else:
        telling = changes & ~final[pairs.end] if (changes & ~final[pairs.end]).any() else changes
        rises = (rank[pairs.end] > rank[pairs.start])[telling]
        backward = assumed.order is None and 2 * rises.sum() < len(rises)
    return np.argsort(np.lexsort((-rank if backward else rank, final)))


def _drifts(log: History, rank: Ints) -> bool:
    """Whether idle arms get worse far more often than they get better."""
    worse = (rank[log.pairs.end] > rank[log.pairs.start])[_idle_changes(log.pairs)]
    return bool(worse.sum() >= max(_DRIFT * len(worse), 1))


def _best_is_last(log: History, best: object, rank: Ints) -> bool:
    first, last = log.states[rank.argmin()], log.states[rank.argmax()]
    ends = {"low": False, "high": True, last: True, first: False}
    if str(best) not in ends:
        raise SettingError(
            f"best must be 'low' or {quoted(first)}, or else 'high' or {quoted(last)}, not "
            f"{quoted(best)}. For another order of the states, give --order."
        )
    return ends[str(best)]


def _codes(log: History, given: object, setting: str) -> Ints:
    """`given` is one state, several, or a text with commas between them."""
    if isinstance(given, str) and given not in log.states:
        given = [part.strip() for part in given.split(",")]
    labels = several(given)
    for label in labels:
        if label not in log.states:
            raise SettingError(f"{setting}: {sentence(unknown('state', label, log.states))}")
    return np.array([log.states.index(label) for label in labels], np.int64)


def _idle_changes(pairs: Pairs) -> Bools:
    return pairs.idle & pairs.changed
