"""From an arm's columns to the numbers that a regression reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ModelError
from ...support.arrays import Bools, Floats, Ints
from ...support.presentation.text import counted, listing, quoted
from ..records.traits import Trait
from .log_linear import totals

_MOSTLY = 0.8  # of a column's values are numbers, if it is numeric
_FURTHEST = 4.0  # standard deviations from the mean
_FEWEST_ARMS = 5  # in a category of its own
_MOST_CATEGORIES = 30
_SAYS_NOTHING = "adds nothing: it is the same within each type, or differs for nearly every arm"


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
    for trait, part, own in zip(traits, parts, np.hsplit(values, ends[:-1]), strict=True):
        said = part.notes if abs(own).max(initial=0) > 1e-9 else [_SAYS_NOTHING]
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
