"""Which pairs of readings a fit uses and which moves it allows, under the user's assumptions."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ModelError, SettingError, WcmdpWarning
from ...support.arrays import Bools, Ints
from ...support.presentation.text import counted, listing, quoted, sentence, unknown
from ..records.history import History
from ..records.pairs import Pairs
from .spans import some_pairs

_MANY_UNUSED = 0.1  # of the pairs
_FEW_OFF_GRID = 0.02  # of the pairs
_OFTEN_HEALS = 0.05  # of the idle pairs that change state
_FEWEST_HEALS = 5
_MOST_STATES = 100  # of a measurement, where gaps must be spanned


class Assumptions(NamedTuple):
    """The arguments of `fit` that have these names."""

    gaps: str = "use"
    exact: object = None
    one_way: bool = False
    best: object = None
    order: Sequence[object] | str | None = None


class Sample(NamedTuple):
    pairs: Pairs  # those that are used
    exact: Ints  # states
    absorbing: Bools  # by state
    rank: Ints | None  # by state, 0 for the best, where an idle arm never gets better
    notes: tuple[str, ...]

    def stuck(self) -> Bools:
        """The states where an idle arm stays: those never left, and the worst if none heals."""
        worst = False if self.rank is None else self.rank == self.rank.max()
        return self.absorbing | worst

    def allowed(self, log: History) -> Bools:
        """The moves that may have a chance, as [action, state, next]."""
        n = len(log.states)
        allowed = np.ones((len(log.actions), n, n), bool)
        allowed[:, self.absorbing] = np.eye(n, dtype=bool)[self.absorbing]
        if self.rank is not None:
            allowed[log.idle] &= self.rank[:, None] <= self.rank
        return allowed


def sample_of(log: History, assumed: Assumptions) -> Sample:
    if assumed.gaps not in ("use", "skip"):
        raise SettingError(f"gaps must be 'use' or 'skip', not {quoted(assumed.gaps)}.")
    _advise_cuts(log, assumed)
    pairs, notes = log.pairs, []
    exact = _codes(log, assumed.exact, "exact")
    absorbing = np.bincount(pairs.start[pairs.start != pairs.end], minlength=len(log.states)) == 0
    rank, unused = _ranking(log, assumed), {}
    if assumed.gaps == "skip":
        unused["not one step apart, which --gaps use would take in"] = pairs.gap != 1
    if rank is not None:
        heals = _idle(pairs) & (rank[pairs.end] < rank[pairs.start])
        path = listing([log.states[state] for state in np.argsort(rank)], 12)
        if assumed.one_way:
            unused["set aside by --one-way, as better with no recorded action"] = heals
            notes.append(f"An idle arm never gets better. From best to worst: {path}.")
            if assumed.best is None and assumed.order is None:
                notes.append("That order is a guess from how most idle arms move. --best sets it.")
        elif heals.sum() >= max(_FEWEST_HEALS, _OFTEN_HEALS * _idle_changes(pairs).sum()):
            notes.append(
                f"With no recorded action, {counted(int(heals.sum()), 'pair')} got better, if the "
                f"states run {path} from best to worst. A plan will wait for arms to heal. If "
                "they cannot, give --one-way, and --best for the good end."
            )
    pairs, usage = _used(pairs, unused, log.step)
    pairs, rounding = _nearly_on_grid(pairs)
    if absorbing.any():
        kept = listing([log.states[state] for state in np.flatnonzero(absorbing)])
        notes.append(f"No arm ever left {kept}, so an arm that gets there stays.")
    rank = rank if assumed.one_way else None
    return Sample(pairs, exact, absorbing, rank, (usage, *rounding, *notes))


def _advise_cuts(log: History, assumed: Assumptions) -> None:
    """Spanning gaps multiplies matrices, which takes very long with a state for each number."""
    many = (log.unbanded or log.cuts) and len(log.states) > _MOST_STATES
    if many and assumed.gaps == "use" and (log.pairs.gap != 1).any():
        cause = log.unbanded or f"The cuts make {len(log.states):,} states. Give fewer cuts."
        raise ModelError(
            f"{cause}\nThat is too many states to fit across gaps between readings. If they "
            "are states, give --gaps skip."
        )
    if log.unbanded:
        warnings.warn(log.unbanded, WcmdpWarning, stacklevel=4)


def _used(pairs: Pairs, unused: dict[str, Bools], step: str) -> tuple[Pairs, str]:
    """The pairs that no reason rules out, and a sentence that accounts for all of them."""
    used, reasons = np.ones(len(pairs.gap), bool), ""
    for reason, ruled_out in unused.items():
        if lost := int((used & ruled_out).sum()):
            reasons += f"; {lost:,} {'was' if lost == 1 else 'were'} {reason}"
        used &= ~ruled_out
    usage = (
        f"One step is {step}. Used {used.sum():,} of {counted(len(used), 'pair')} of successive "
        f"readings{reasons}."
    )
    if not used.any():
        raise ModelError(f"Nothing is left to fit. {usage}")
    if 1 - used.mean() > _MANY_UNUSED:
        warnings.warn(f"Much of the log was not used. {usage}", WcmdpWarning, stacklevel=4)
    return some_pairs(pairs, used), usage


def _nearly_on_grid(pairs: Pairs) -> tuple[Pairs, list[str]]:
    """Not every matrix comes from rates, so a few stray dates must not impose continuous time."""
    stray = int((pairs.gap != np.rint(pairs.gap)).sum())
    if not stray:
        return pairs, []
    if stray > _FEW_OFF_GRID * len(pairs.gap):
        return pairs, ["Gaps are not whole steps, so rates were fitted in continuous time."]
    gap = np.rint(pairs.gap).clip(1)
    at = np.minimum(pairs.event_at, np.repeat(gap, np.diff(pairs.first_event)) - 1)
    note = f"Rounded {counted(stray, 'gap')} to whole steps, as all the others are."
    return pairs._replace(gap=gap, event_at=at), [note]


def _ranking(log: History, assumed: Assumptions) -> Ints | None:
    """Each state's place from the best, or None where the states have no known order."""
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
    backward: Ints = rank.max() - rank
    if assumed.best is not None:
        return backward if _best_is_last(log, assumed.best, rank) else rank
    pairs = log.pairs
    rises = (rank[pairs.end] > rank[pairs.start])[_idle_changes(pairs)]
    return backward if assumed.order is None and 2 * rises.sum() < len(rises) else rank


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
    if given is None:
        given = []
    elif isinstance(given, str) and given not in log.states:
        given = [part.strip() for part in given.split(",")]
    labels = [str(label) for label in np.ravel(np.array(given, object))]
    for label in labels:
        if label not in log.states:
            raise SettingError(f"{setting}: {sentence(unknown('state', label, log.states))}")
    return np.array([log.states.index(label) for label in labels], np.int64)


def _idle(pairs: Pairs) -> Bools:
    return np.asarray(np.diff(pairs.first_event) == 0)


def _idle_changes(pairs: Pairs) -> Bools:
    return np.asarray(_idle(pairs) & (pairs.start != pairs.end))
