"""Today's file: which arms there are, and the state or raw reading of each.

Labels are matched as text.
"""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..compiled.evidence import Evidence
from ..compiled.flat import FlatModel
from ..compiled.labels import GROUP
from ..compiled.weights import weighting_of
from ..declare.built_labels import unknown_label
from ..errors import SettingError, WcmdpWarning
from ..files.numbers import numbers, reads_as_number
from ..files.reader import Source, read_table
from ..files.table import Column, Problems, Reading, Table, Texts, as_shown
from ..files.writer import SOURCE_ID
from ..fitting.records.history import READING
from ..fitting.records.labels import arm_names, without_codes
from ..fitting.records.readings import banded
from ..model import Model
from ..support.arrays import Bools, Floats, Ints, first_rows, frozen
from ..support.presentation.text import counted, listing, quoted, unknown
from ..tables.schema import WEIGHTS
from ..tables.traits import other_columns, spelt_as_given
from ..tables.weights import given_weights
from .commitments import COLUMN, read_commits
from .roster import NEW, Roster
from .texts import all_texts, find_labels, text_positions

_SAME_WEIGHT = 1e-12  # relative: a spreadsheet keeps 15 digits

_BEYOND_READINGS, _BEYOND_CUTS = 0.5, 3  # times their span: a reading further out is implausible
_ENOUGH_READINGS = 30  # to show the range
_MOST_NAMED = 5


def read_today(
    model: Model,
    source: "Source | Mapping[Any, Any]",
    reading: Reading,
    arm: str | Sequence[str],
    state: str,
    partial: bool,
) -> Roster:
    """`arm` and `state` name the columns. With `partial`, the plan's arms need not all be there."""
    if isinstance(source, Mapping | pd.Series):
        pairs = [(str(name), str(label)) for name, label in source.items()]
        source, arm, state = pd.DataFrame(pairs, columns=["arm", "state"]), "arm", "state"
    if not (naming := [arm] if isinstance(arm, str) else list(arm)):
        raise SettingError("arm must name at least one column.")
    table = read_table(source, "states", (*naming, state), reading, Problems())
    table.require_rows()
    flat, table = model.flat, without_missing(table, state, model.evidence)
    given, names = arm_names(table, naming), np.fromiter(flat.arm_names(), object)
    arms = _arm_numbers(table, naming[0], given, names)
    distinct = np.where(arms == NEW, len(names) + given.codes, arms)
    table.flag_repeats(distinct, naming[0], lambda row: f"arm {quoted(given.at(row))}")
    unread = table.labels(state, required=False).blank() & (arms != NEW)
    table.warn_of_near_misses(COLUMN)
    if committing := COLUMN not in (*naming, state) and table.find(COLUMN) is not None:
        unread &= table.labels(COLUMN, required=False).blank()  # a promise is never dropped
    if partial and not unread.all():
        table, arms = table.only(np.flatnonzero(~unread)), arms[~unread]
        given = given._replace(codes=given.codes[~unread])
    absent = np.delete(names, arms[arms != NEW])
    if len(absent) and not partial:
        table.problems.add(
            f"{table.source}: {counted(len(absent), 'arm')} missing: {listing(list(absent), 10)}. "
            "To leave out the arms that are not listed, give --partial (in Python, partial=True)."
        )
    plain, type_bases, type_weights = weighting_of(flat)
    new, types = (arms == NEW) & ~given.blank(), flat.arm_types[arms]
    usual_bases = np.where(arms == NEW, NEW, type_bases[types])
    usual_weights = type_weights.take(types, axis=0)
    bases = _bases(table, plain, usual_bases)
    _flag_strangers(table, flat, naming[0], given, new, names)
    weights = _weights(table, usual_weights, new & (bases >= 0), (type_weights != 1).any(axis=0))
    labels, readings = with_bands(
        table, state, model.evidence.cuts if model.evidence else np.empty(0)
    )
    states = _states(table, state, labels, plain, bases, given)
    commits = read_commits(table, plain, bases, states, given) if committing else None
    groups, moved = _groups(table, model, names[arms], new)
    table.problems.raise_any()
    warn_of_implausible(table, state, readings, model)

    altered = ~new & ((bases != usual_bases) | (weights != usual_weights).any(axis=1) | moved)
    order = np.argsort(np.where(new, len(names) + np.arange(len(arms)), arms))
    listed = names[arms[order]]
    listed[new[order]] = [given.at(row) for row in np.flatnonzero(new).tolist()]
    columns = (frozen(each.take(order, axis=0)) for each in (arms, bases, weights, states, altered))
    promised = None if commits is None else frozen(commits[order])
    others = {
        name: cells[order] for name, cells in _other_columns(table, naming, state, given).items()
    }
    rest = absent, promised, readings[order], groups if groups is None else groups[order], others
    return Roster._make([frozen(listed), *columns, *rest])


def _other_columns(
    table: Table, naming: Sequence[str], state: str, names: Column
) -> dict[str, Texts]:
    """Those that go along to the work list, with the arms' names as the file spells them."""
    columns = other_columns(table, [*naming, state, COLUMN, READING])
    cells = {
        name: np.fromiter(map(str, column.labels), object)[column.codes]
        for name, column in columns.items()
    }
    if len(naming) > 1:
        return cells | {
            f"{SOURCE_ID}: {name}": spelt_as_given(table.texts(name)) for name in naming
        }
    spelt = table.texts(naming[0])
    if len(names.labels) == len(spelt) and names.labels == spelt.tolist():
        return cells
    spelt = spelt_as_given(spelt)
    differs = (spelt != np.fromiter(names.labels, object)[names.codes]).any()
    return cells | ({SOURCE_ID: spelt} if differs and SOURCE_ID not in cells else {})


def _groups(table: Table, model: Model, names: Texts, new: Bools) -> tuple[Texts | None, Bools]:
    """Each row's group, if caps or targets go by them; and the arms that have moved to another.

    A new arm needs a group. Any other keeps the plan's, unless it gives one.
    """
    labels = model.flat.labels
    known = set(labels.traits.get(GROUP, {}).values())
    scopes = [budget.arms for budget in model.budgets] + [target.arms for target in model.targets]
    if known.isdisjoint(str(name) for scope in scopes for name in scope or ()):
        return None, np.zeros(len(new), bool)
    given = table.labels(GROUP, required=False)
    stated = np.fromiter(map(str, given.labels), object)[given.codes]
    usual = np.array(labels.trait(GROUP, names), object)
    moved = ~new & ~given.blank() & (stated != usual)
    table.flag(
        (new | moved) & (given.among(known) < 0),
        GROUP,
        lambda row: (
            f"the plan's limits go by group, so give {'a new arm' if new[row] else 'this arm'} "
            f"one of {listing(sorted(known))}."
        ),
    )
    return np.where(new | moved, stated, usual), moved


def _arm_numbers(table: Table, column: str, given: Column, names: Texts) -> Ints:
    """Each row's arm, or NEW.

    A name that no row spells exactly is looked for as a cell would show it, and then whatever its
    spaces and letter case.
    """
    labels = np.fromiter(given.labels, object)
    found = text_positions(labels, names)
    if len(rest := np.flatnonzero(found < 0)):
        spare = np.delete(np.arange(len(names)), found[found >= 0])
        shown = np.array(list(map(as_shown, names[spare])), object)
        found[rest] = np.append(spare, NEW)[text_positions(labels[rest], shown)]
    if not len(rest := np.flatnonzero((found < 0) & (labels != ""))):
        return found[given.codes]
    alike = defaultdict(list)
    for arm in np.delete(np.arange(len(names)), found[found >= 0]).tolist():
        alike[_as_typed(names[arm])].append(arm)
    rivals = {label: alike.get(_as_typed(labels[label]), []) for label in rest.tolist()}
    for label, arms in rivals.items():
        found[label] = arms[0] if arms else NEW
    table.flag(
        np.isin(given.codes, [label for label, arms in rivals.items() if len(arms) > 1]),
        column,
        lambda row: (
            f"{quoted(given.at(row))} could be any of "
            f"{listing(names[rivals[given.codes[row]]].tolist())}. Spell it as one of those."
        ),
    )
    return found[given.codes]


def _as_typed(name: str) -> str:
    return "".join(as_shown(name).split()).casefold()


def _flag_strangers(
    table: Table, flat: FlatModel, column: str, given: Column, new: Bools, names: Texts
) -> None:
    """A new arm needs a type, and a name that is not that of a group of the plan's arms."""
    if not new.any():
        return
    groups = text_positions(np.array(given.labels, object), all_texts([flat.labels.groups]))
    shared = new & (groups[given.codes] >= 0)
    table.flag(
        shared,
        column,
        lambda row: (
            f"{quoted(given.at(row))} names several arms. "
            f"Give each a row, from {quoted(given.at(row) + '#1')} on."
        ),
    )
    table.flag(
        new & ~shared & table.labels("type", required=False).blank(),
        column,
        lambda row: _stranger(given.at(row), names),
    )


def _stranger(name: str, names: Texts) -> str:
    if padded := [arm for arm in names if name.isdigit() and arm.lstrip("0") == name.lstrip("0")]:
        return (
            f"unknown arm {quoted(name)}. Did you mean {quoted(padded[0])}? A spreadsheet drops "
            "leading zeros, unless the column is formatted as text."
        )
    return f"{unknown('arm', name, names.tolist())} If it is new, give its type in a column 'type'."


def _bases(table: Table, plain: FlatModel, usual: Ints) -> Ints:
    """Each row's type: the one that it gives, or else the `usual` one. Or -1."""
    if table.find("type") is None:
        return usual
    given, known = table.labels("type", required=False), plain.labels.types
    stated, no_owner = ~given.blank(), np.zeros(len(table), int)
    found = find_labels(given, no_owner, [known])
    if stated.any() and (found < 0).all() and (usual != NEW).all():
        message = f"{table.source}: the column 'type' is ignored, as it names no type of the plan."
        warnings.warn(message, WcmdpWarning, stacklevel=5)
        return usual
    table.flag(
        stated & (found < 0),
        "type",
        lambda row: (
            f"{unknown('type', given.at(row), known)} "
            "A plan has only the types that had an arm when it was made."
        ),
    )
    return np.where(stated, found, usual)


def _weights(table: Table, usual: Floats, new: Bools, in_use: Bools) -> Floats:
    """A known arm keeps its `usual` weights unless it gives others."""
    given = given_weights(table)
    for name, needed in zip(WEIGHTS, in_use, strict=True):
        if needed and new.any():
            lacking = new & table.labels(name, required=False).blank()
            table.flag(
                lacking, name, lambda _: "the plan has these weights, so a new arm needs one."
            )
    weights, stated = usual.copy(), ~np.isnan(given)
    weights[new] = 1
    stated[stated] = ~np.isclose(given[stated], weights[stated], _SAME_WEIGHT, 0)
    weights[stated] = given[stated]
    return weights


def _states(
    table: Table, column: str, given: Column, plain: FlatModel, bases: Ints, arms: Column
) -> Ints:
    known = plain.labels.states
    advice = "Fill it in. With --partial, an arm of the plan that has no state is left out."
    advice += " A committed arm needs one." * (table.find(COLUMN) is not None)
    table.flag(given.blank(), column, lambda _: f"the cell is empty. {advice}")
    states = find_labels(given, bases, known)
    table.flag(
        (states < 0) & (bases >= 0) & ~given.blank(),
        column,
        lambda row: (
            f"arm {quoted(arms.at(row))} has an "
            + unknown_label("state", given.at(row), list(map(str, known[bases[row]])))
        ),
    )
    return states


def without_missing(table: Table, column: str, evidence: Evidence | None) -> Table:
    """The fit's codes for no reading are blanks today too."""
    return without_codes(table, column, evidence.missing) if evidence else table


def with_bands(table: Table, column: str, cuts: Floats) -> tuple[Column, Floats]:
    """Each row's state, where a number stands for its band; and its reading, or NaN.

    Beside a state that is a band already, a column `READING` may hold the number.
    """
    given = table.labels(column, required=False)
    if not len(cuts):
        return given, np.full(len(table), np.nan)
    numeric = np.flatnonzero(list(map(reads_as_number, given.labels)))
    values, labels = np.full(len(given.labels), np.nan), list(given.labels)
    values[numeric] = numbers(table.only(first_rows(given.codes)[numeric]), column)
    bands, names = banded(values[numeric], cuts.tolist())
    for code, band in zip(numeric.tolist(), bands.tolist(), strict=True):
        labels[code] = names[band]
    distinct = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    states = Column(np.array([distinct[label] for label in labels])[given.codes], list(distinct))
    readings = values[given.codes]
    if column != READING and table.find(READING) is not None:
        readings = np.where(np.isnan(readings), numbers(table, READING, blank=np.nan), readings)
    return states, readings


def warn_of_implausible(table: Table, column: str, readings: Floats, model: Model) -> None:
    """Name the rows whose reading lies far outside the fit's latest readings and its cuts."""
    if model.evidence is None or np.isnan(readings).all():
        return
    texts = list(model.flat.labels.traits.get(READING, {}).values())
    latest = np.asarray(pd.to_numeric(texts, errors="coerce"), float)
    known = np.append(latest[np.isfinite(latest)], model.evidence.cuts)
    low, high, shows_range = known.min(), known.max(), len(latest) >= _ENOUGH_READINGS
    margin = (_BEYOND_READINGS if shows_range else _BEYOND_CUTS) * (high - low or abs(high))
    far = (readings < low - margin) | (readings > high + margin) | ((readings < 0) & (low > 0))
    far |= (readings > 0) & (readings <= 1) & (model.evidence.cuts[0] >= 10) & (low > 1)
    if not len(rows := np.flatnonzero(far).tolist()):
        return
    seen = "latest readings" if shows_range else "cuts and readings"
    places = [f"{table.place(row, column)}: {readings[row]:.12g}" for row in rows[:_MOST_NAMED]]
    places += ["..."] * (len(rows) > _MOST_NAMED)
    warnings.warn(
        f"Found {counted(len(rows), 'reading')} far outside what the fit saw: its {seen} run "
        f"from {low:.6g} to {high:.6g}. Each was put in the nearest band. Check the unit, and "
        f"clear any code that stands for no reading. {'; '.join(places)}",
        WcmdpWarning,
        stacklevel=4,
    )
