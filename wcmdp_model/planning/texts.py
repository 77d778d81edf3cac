"""Labels as arrays of text, so that a million are matched at once."""

import itertools
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from ..compiled.labels import LabelLists
from ..files.table import Column, Texts, as_shown
from ..support.arrays import Ints, offsets, owners

_BOOLEANS = {"True": "TRUE", "TRUE": "True", "False": "FALSE", "FALSE": "False"}


def all_texts(runs: Iterable[Iterable[Hashable]]) -> Texts:
    """The labels of all the runs, in turn."""
    return np.fromiter(map(str, itertools.chain.from_iterable(runs)), object)


def positions(wanted: Ints, known: Ints) -> Ints:
    """Where each of `wanted` first is in `known`, or -1."""
    codes, distinct = pd.factorize(np.concatenate([known, wanted]))
    places = np.full(len(distinct), -1)
    places[codes[: len(known)][::-1]] = np.arange(len(known))[::-1]
    return places[codes[len(known) :]]


def text_positions(wanted: Texts, known: Texts) -> Ints:
    """`positions` for texts. Their hashes are matched, which spares most visits to the texts."""
    found = positions(_hashes(wanted), _hashes(known))
    hits = np.flatnonzero(found >= 0)
    if len(clashes := hits[known[found[hits]] != wanted[hits]]):
        places = {text: place for place, text in reversed(list(enumerate(known)))}
        found[clashes] = [places.get(text, -1) for text in wanted[clashes]]
    return found


def _hashes(texts: Texts) -> Ints:
    return np.fromiter(map(hash, texts), np.int64, len(texts))


def texts_at(by_type: Sequence[Sequence[Hashable]], types: Ints, numbers: Ints) -> Texts:
    """The label with each of the `numbers`, in the list of each of the `types`."""
    lists = LabelLists.of(by_type)
    texts: Texts = all_texts(lists.distinct)[_starts(lists)[lists.of_type[types]] + numbers]
    return texts


def find_labels(given: Column, types: Ints, by_type: Sequence[Sequence[Hashable]]) -> Ints:
    """Each row's position in its type's list. It is -1 if it is not there, or the type is -1.

    A label that is not there exactly is looked for as a cell would show it.
    """
    lists = LabelLists.of(by_type)
    starts, listed = _starts(lists), lists.of_type[types]
    codes, distinct = pd.factorize(all_texts(lists.distinct))
    labels, width = np.array(given.labels, object), len(given.labels) + 1

    def find(texts: Texts) -> Ints:
        keys = owners(starts) * width + text_positions(texts, labels)[codes] + 1
        return positions(listed * width + given.codes + 1, keys)

    found, sought = find(distinct), ~given.blank() & (types >= 0)
    if (sought & (found < 0)).any():
        found = np.where(found < 0, find(np.array(list(map(as_shown, distinct)), object)), found)
    if (sought & (found < 0)).any():  # a spreadsheet shows True as TRUE
        swapped = np.array([_BOOLEANS.get(text, text) for text in distinct], object)
        found = np.where(found < 0, find(swapped), found)
    return np.where(sought & (found >= 0), found - starts[listed], -1)


def _starts(lists: LabelLists) -> Ints:
    return offsets(np.fromiter(map(len, lists.distinct), int))
