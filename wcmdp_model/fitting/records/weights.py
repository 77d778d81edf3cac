"""`cost_weight` and `reward_weight`, carried from a log's columns to the table of arms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import ModelError
from ...support.arrays import Floats
from ...support.presentation.text import counted, listing, quoted
from .history import History
from .traits import Trait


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
