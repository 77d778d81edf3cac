"""What an extra column of a log says about each arm, at each of its readings."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from ...compiled.labels import GROUP
from ...errors import SettingError, warn
from ...files.escaping import trimmed
from ...files.numbers import numbers, reads_as_number
from ...files.table import Problems, Reading, Table, Texts, Typed, as_text, header_key
from ...files.writer import SOURCE_ID
from ...support.arrays import Bools, Floats, Ints
from ...support.presentation.text import quoted
from ...tables.schema import NOTES, WEIGHTS
from ...tables.traits import spelt_as_given
from .history import READING, History
from .layout import Layout
from .sentinels import likely_codes

_NO_VALUE = {"", "-", ".", "?", "na", "n/a", "#n/a", "nan", "null"}
_MEANINGFUL = {  # headers that the table of arms reads, warns of, or leaves off work lists
    *("arm", "type", "state", "states", "start", "start_state", "count", "counts"),
    *(GROUP, READING, header_key(SOURCE_ID), *WEIGHTS, *NOTES),
}


class Trait(NamedTuple):
    name: str
    codes: Ints  # for each row of the log, a position in `labels`, or -1 if its arm has no value
    labels: list[str]
    values: Floats  # of each label, or NaN where it is no number

    def numbers_at(self, rows: Ints) -> Floats:
        return np.append(self.values, np.nan)[self.codes[rows]]

    def text_at(self, rows: Ints) -> Bools:
        """Where there is a value, and it is no number."""
        return np.asarray(np.isnan(self.numbers_at(rows)) & (self.codes[rows] >= 0))


def names_in(given: Sequence[str] | str | None) -> list[str]:
    """From a list, or a text with commas between the names."""
    names = given.split(",") if isinstance(given, str) else () if given is None else given
    return [name for part in names if (name := str(part).strip())]


@attrs.frozen
class Wanted:
    """The arguments of `fit` that have these names."""

    features: list[str] = attrs.field(converter=names_in)
    cost_weight: list[str] = attrs.field(converter=names_in)
    reward_weight: list[str] = attrs.field(converter=names_in)
    keep: list[str] = attrs.field(converter=names_in)
    group: str | None

    def columns(self, layout: Layout) -> list[str]:
        """All the columns to read, each once."""
        roles = {"state": "failed" if layout.spells else "state", "action": "action"}
        for (what, role), name in itertools.product(roles.items(), self.features):
            if header_key(name) == header_key(layout.name(role)):
                raise SettingError(
                    f"{quoted(name)} cannot be a feature: it is the {what}, which the chances "
                    "depend on already. Leave it out."
                )
        named = *self.features, *self.cost_weight, *self.reward_weight, layout.signal
        named += *self.keep, self.group, *(() if layout.spells else layout.arm)
        return list(dict.fromkeys(filter(None, named)))

    def read(self, log: History, reading: Reading) -> list[list[Trait]]:
        """The traits of the features, of the cost weight and of the reward weight."""
        lists = dict.fromkeys(self.features), self.cost_weight, self.reward_weight
        traits = [[_read_trait(log, name, reading) for name in names] for names in lists]
        for trait in itertools.chain(*traits):
            _warn_of_codes(trait, log)
        return traits

    def kept(self, layout: Layout) -> dict[str, str]:
        """The log's columns to keep, by headers that mean nothing to the table of arms."""
        there = {"arm": layout.arm, "type": (layout.name("type"),), GROUP: (self.group,)}
        there["state"] = () if layout.cuts or layout.spells else (layout.name("state"),)
        return {
            f"{name} (kept)" if header_key(name) in _MEANINGFUL else name: name
            for name in self.keep
            if there.get(header_key(name)) != (name,)
        }

    def renamings(self, layout: Layout) -> list[str]:
        """A note for each kept column that has another header in the table of arms."""
        return [
            f"The column {quoted(name)} is kept as {quoted(header)}, since its own name means "
            "something else in the table of arms."
            for header, name in self.kept(layout).items()
            if header != name
        ]

    def carried(self, log: History) -> dict[str, Texts]:
        """For the table of arms: each arm's latest text, and its name as the log spells it."""
        headers = self.kept(log.layout) | ({GROUP: self.group} if self.group else {})
        traits = {key: _read_trait(log, name, None) for key, name in headers.items()}
        columns = {
            k: np.array([*t.labels, None], object)[t.codes[log.latest]] for k, t in traits.items()
        }
        for name in () if log.layout.spells else log.layout.arm:
            spelt = spelt_as_given(log.columns[name].to_numpy()[log.latest])
            if spelt.tolist() != list(map(trimmed, spelt)):
                columns[SOURCE_ID + f": {name}" * (len(log.layout.arm) > 1)] = spelt
        return columns


def _read_trait(log: History, name: str, reading: Reading | None) -> Trait:
    """A blank takes the arm's value before it, or failing that its first value."""
    codes, distinct = pd.factorize(log.columns[name])
    texts = [cell if isinstance(cell, Typed) else as_text(cell).strip() for cell in distinct]
    given = [None if text.casefold() in _NO_VALUE else text for text in texts]
    merged, labels = pd.factorize(np.array(given, object))
    codes = np.append(merged, -1)[codes]
    first_rows = log.columns.index[np.unique(codes, return_index=True)[1]][-len(labels) :]
    values = np.full(len(labels), np.nan)
    if reading:
        values = _numbers(name, labels, first_rows.to_numpy()[: len(labels)], reading)
    rows = np.concatenate([log.pairs.row, log.latest])
    arms = np.concatenate([log.pairs.arm, np.arange(len(log.arms))])
    known = pd.Series(codes[rows]).where(codes[rows] >= 0)
    codes[rows] = known.groupby(arms).ffill().groupby(arms).bfill().fillna(-1)
    return Trait(name, codes, list(labels), values)


def _warn_of_codes(trait: Trait, log: History) -> None:
    """Judged by each arm's latest value. A 0 is too often a true one to be named."""
    for code in filter(None, likely_codes(trait.numbers_at(log.latest))):
        warn(
            f"In the column {quoted(trait.name)}, {code:.12g} stands out from the other values and "
            "may be a code. It is taken as a number. If it stands for none, blank those cells."
        )


def _numbers(name: str, labels: Texts, rows: Ints, reading: Reading) -> Floats:
    numeric = np.array([reads_as_number(label) for label in labels], bool)
    table = Table("history", [name], [labels[numeric]], rows[numeric], reading, Problems())
    values = np.full(len(labels), np.nan)
    values[numeric] = numbers(table, name)
    table.problems.raise_any()
    return values
