"""What the extra columns of a log say about each arm: its features, weights and kept texts."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from ...compiled.labels import GROUP
from ...errors import ModelError, SettingError, warn
from ...files.escaping import trimmed
from ...files.numbers import numbers, reads_as_number
from ...files.table import Problems, Reading, Table, Texts, Typed, as_text, header_key
from ...files.writer import SOURCE_ID
from ...support.arrays import Bools, Floats, Ints
from ...support.presentation.text import counted, listing, quoted
from ...tables.schema import NOTES, WEIGHTS
from ...tables.traits import spelt_as_given
from .history import READING, History
from .layout import Layout
from .readings import likely_codes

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


def weighted(log: History, **weights: Sequence[Trait]) -> tuple[pd.DataFrame, list[str]]:
    """The log's arms with a column for each of the `weights` that has traits, and notes."""
    arms, notes = log.arms.copy(), []
    for role, traits in weights.items():
        if traits:
            arms[role], note = _product(log, traits, role)
            notes.append(note)
    return arms, notes


def _product(log: History, traits: Sequence[Trait], role: str) -> tuple[Floats, str]:
    """The product of each arm's latest values, and a note. An arm with a blank gets the median."""
    weights = np.prod([_factor(log, trait, role) for trait in traits], axis=0)
    source = " × ".join(quoted(trait.name) for trait in traits)
    blank = np.isnan(weights)
    if blank.all():
        raise ModelError(f"{role}: no arm has a value for {source}. Name another column.")
    median = np.nanmedian(weights)
    note = f"{role} is {source}, from {np.nanmin(weights):g} to {np.nanmax(weights):g}."
    if blank.any():
        note += (
            f" The median, {median:g}, stands in for {counted(int(blank.sum()), 'arm')} with a "
            f"blank: {listing(log.arms['arm'][blank].tolist(), 3)}."
        )
    if zeros := int((weights == 0).sum()):
        note += f" It is 0 for {counted(zeros, 'arm')}; if that means unknown, blank those cells."
    filled = np.where(blank, median, weights)
    return np.array([float(f"{weight:.14g}") for weight in filled]), note  # 1043.1, as typed


def _factor(log: History, trait: Trait, role: str) -> Floats:
    values = trait.numbers_at(log.latest)
    wrong = np.flatnonzero(trait.text_at(log.latest) | (values < 0))
    if len(wrong):
        arm, cell = log.arms["arm"].iloc[wrong[0]], trait.labels[trait.codes[log.latest[wrong[0]]]]
        raise ModelError(
            f"Arm {quoted(arm)}, column {quoted(trait.name)}: a {role} must be a number, 0 or "
            f"more, not {quoted(cell)} ({counted(len(wrong), 'arm')} in all). Mend the cell, or "
            "leave it blank for the median."
        )
    return values
