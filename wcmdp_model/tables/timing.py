"""The columns `step` and `signal`: when a line of `transitions` or `actions` applies.

A blank means always, and a line that says when wins over it. If a state and action have numbered
steps and no blank, their last step holds from then on.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..compiled.criterion import LONGEST
from ..declare.signal import Signal
from ..declare.varying import When
from ..errors import WcmdpWarning
from ..files.numbers import numbers, reads_as_number
from ..files.table import Table
from ..support.arrays import Bools, Ints, joint_codes
from ..support.presentation.text import quoted, unknown

ANY = -1


class Timing(NamedTuple):
    steps: Ints  # [line]
    values: Ints  # [line]: positions among the signal's values

    @property
    def stated(self) -> Bools:
        return np.asarray((self.steps != ANY) | (self.values != ANY))

    def apart(self, keys: Ints) -> Ints:
        """Codes that tell lines apart by their `keys` and by when they apply."""
        return joint_codes(keys, self.steps + 1, self.values + 1) if self.stated.any() else keys

    def applying(self, keys: Ints, step: int, value: int) -> Bools:
        """The lines in force, among those that share each of the `keys`."""
        if not self.stated.any():
            return np.ones(len(keys), bool)
        fitting, last = np.isin(self.values, (ANY, value)), np.full(keys.max() + 1, ANY)
        np.maximum.at(last, keys[fitting], self.steps[fitting])
        held = (self.steps == last[keys]) & (self.steps < step)
        by_step = np.select([self.steps == step, self.steps == ANY, held], [6, 4, 2], 0)
        ranks, best = (by_step + (self.values == value)) * fitting * (by_step > 0), last * 0
        np.maximum.at(best, keys, ranks)
        return np.asarray((ranks > 0) & (ranks == best[keys]))


def read_timing(table: Table, signal: Signal | None, taken: Sequence[str] = ()) -> Timing:
    """A header in `taken` is the column of a budget's costs."""
    none = np.full(len(table), ANY)
    steps = none if "step" in taken else _steps(table)
    return Timing(steps, none if "signal" in taken else signal_values(table, signal))


def signal_values(table: Table, signal: Signal | None) -> Ints:
    if table.find("signal") is None:
        return np.full(len(table), ANY)
    given = table.labels("signal", required=False)
    if signal is None:
        if not given.blank().all():
            _ignore(table, "signal", "the model has no table of that name")
        return np.full(len(table), ANY)
    values = given.among(signal.values, loosely=True)
    wrong = (values == ANY) & ~given.blank()
    table.flag(wrong, "signal", lambda row: unknown("value", given.at(row), signal.values))
    return values


def _steps(table: Table) -> Ints:
    none = np.full(len(table), ANY)
    if table.find("step") is None or (given := table.labels("step", required=False)).blank().all():
        return none
    if len(given.labels) == 1 or not any(map(reads_as_number, given.labels)):
        _ignore(table, "step", "it does not number different steps")
        return none
    steps = numbers(table, "step", blank=np.nan)
    wrong = (steps < 0) | (steps > np.floor(steps)) | (steps >= LONGEST)
    table.flag(wrong, "step", lambda row: f"steps are numbered 0, 1, 2, ..., not {steps[row]:g}.")
    whole = np.where(wrong | np.isnan(steps), ANY, steps).astype(np.int64)
    if whole.min() > 0:
        table.problems.add(f"{table.source}, column 'step': steps count from 0, and none is 0.")
    return whole


def _ignore(table: Table, column: str, reason: str) -> None:
    message = f"{table.source}: the column {quoted(column)} is ignored, since {reason}."
    warnings.warn(message, WcmdpWarning, stacklevel=5)


def times_of(timings: Sequence[Timing], signal: Signal | None) -> Iterator[tuple[When, int]]:
    """Each step and value of the signal that can differ, with that value's position."""
    last = max(int(timing.steps.max()) for timing in timings)
    by_signal = signal and any((timing.values != ANY).any() for timing in timings)
    for step in range(last + 2):
        for position, value in enumerate(signal.values if signal and by_signal else [None]):
            yield When(step, value), position
