"""Compile a model's tables to the same flat form as the DSL."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from ..compiled.checks import check_and_normalise
from ..compiled.flat import FlatModel, narrow_dtype, require_room
from ..compiled.labels import Labels
from ..compiled.rare import without_negligible
from ..compiled.variants import merged
from ..compiled.weights import weighted
from ..declare.budgets import Budget, has_overtime
from ..declare.built_labels import unknown_label
from ..declare.varying import Calendar, Varying, at_the_time
from ..errors import ModelError, WcmdpWarning
from ..files.numbers import numbers
from ..files.reader import Source, read_table
from ..files.table import Column, Problems, Reading, Table
from ..support.arrays import Bools, Floats, Ints, first_rows, joint_codes, offsets
from ..support.presentation.text import listing, quoted, unknown
from ..support.presentation.words import Words
from .budgets import read_budgets
from .columns import respelt, warn_of_spare_columns
from .commitments import read_commitments
from .durations import with_durations
from .dynamics import Dynamics, read_dynamics
from .evidence import read_evidence
from .payoffs import Moment, Payoffs, check_columns, cost_columns, read_payoffs
from .schema import COLUMNS, OPTIONAL, REQUIRED
from .settings import read_settings
from .side_constraints import read_side_constraints, use_columns
from .signal import read_signal
from .square import read_transitions
from .targets import read_targets, weight_columns
from .terminal import read_terminal
from .timing import read_timing, times_of
from .traits import read_traits
from .weights import read_weights

_Groups = tuple[list[str], Ints, Ints, Ints]  # names, types, counts, and start states or -1


def compile_tables(
    sources: Mapping[str, Source], reading: Reading, time: Mapping[str, Any] | None = None
) -> tuple[FlatModel, list[Budget], dict[str, Any]]:
    """The arms, the budgets, and the rest as keywords for `Model`.

    `time` has a horizon, a discount or both, which replace those of the settings table.
    """
    problems = Problems()
    tables = {"transitions": read_transitions(sources["transitions"], reading, problems)}
    tables |= {
        name: read_table(sources[name], name, columns, reading, problems)
        for name, columns in (REQUIRED | OPTIONAL).items()
        if name in sources and name not in tables
    }
    fixed = "transitions", "budgets", "settings", "terminal", "signal", "side_constraints"
    for name in *fixed, "arms", "targets":
        if name in tables:
            tables[name] = respelt(tables[name], COLUMNS[name])
    for name in fixed:
        if name in tables:  # the other tables have columns that the user names
            warn_of_spare_columns(tables[name], COLUMNS[name])
    for name in ("transitions", "actions", "arms"):
        tables[name].require_rows()
    settings = read_settings(tables["settings"]) if "settings" in tables else {}
    problems.raise_any()  # other tables are judged by the horizon
    settings |= time or {}
    horizon = settings.get("horizon")
    signal = read_signal(tables["signal"]) if "signal" in tables else None
    moves = read_timing(tables["transitions"], signal)
    found = read_dynamics(tables["transitions"], moves)
    budgets, names = read_budgets(tables["budgets"], horizon, signal)
    groups, weights = _groups(tables["arms"], found), read_weights(tables["arms"])
    used = weight_columns(tables["targets"]) if "targets" in tables else []
    traits = read_traits(tables["arms"], used)
    terminal = np.zeros(len(found.state_types))
    if "terminal" in tables:
        terminal = read_terminal(tables["terminal"], found)
    rules, by_moment = tables.get("side_constraints"), []
    uses = [] if rules is None else use_columns(rules, tables["actions"])
    check_columns(tables["actions"], names, uses)
    payments = read_timing(tables["actions"], signal, cost_columns(tables["actions"], names))
    times, flats = list(times_of([moves, payments], signal)), []
    if len(times) > 1:
        problems.raise_any()  # those so far belong to no one step or value of the signal
    for when, value in times:
        lines = moves.applying(found.rows, when.step, value)
        moment = Moment(
            payments, when.step, value, np.bincount(found.rows, lines) > 0, len(times) > 1
        )
        try:
            payoffs = read_payoffs(
                tables["actions"], found, names, tables["transitions"], moment, uses
            )
            problems.raise_any()
            by_moment.append(payoffs.uses)
            now = found._replace(probabilities=found.probabilities * lines)
            flat = _flatten(now, payoffs, groups, terminal, tuple(names))
            flats.append(_checked(flat, has_overtime(budgets), tables["actions"]))
        except ModelError as error:
            varying = Varying(str, when.signal is not None, times[-1][0].step + 1)
            raise at_the_time(error, varying, when) from None
    calendar = Calendar(horizon, signal.values if signal else ())
    by_signal = () if when.signal is None else tuple(map(str, calendar.values))
    flat = flats[0] if len(flats) == 1 else merged(flats, by_signal)
    flat = attrs.evolve(flat, labels=attrs.evolve(flat.labels, traits=traits))
    flat = with_durations(flat, tables["actions"], found, calendar)
    if unused := sorted(set(found.types) - set(flat.labels.types)):
        message = f"{tables['arms'].source}: no arm has the type {listing(unused)}; it is left out."
        warnings.warn(message, WcmdpWarning, stacklevel=3)
    flat = _with_weights(flat, weights, tables["arms"])
    targets = (
        read_targets(tables["targets"], flat, horizon, tables["arms"])
        if "targets" in tables
        else []
    )
    evidence = read_evidence(tables["evidence"]) if "evidence" in tables else None
    if "commitments" in tables:
        words = settings.get("words") or Words()
        settings["commitments"] = read_commitments(tables["commitments"], flat, horizon, words)
    if rules is not None:
        settings["side_constraints"] = read_side_constraints(
            rules, flat, found, np.array(by_moment)
        )
    return flat, budgets, settings | {"targets": targets, "evidence": evidence, "signal": signal}


def _checked(flat: FlatModel, overtime: bool, actions: Table) -> FlatModel:
    try:
        return without_negligible(check_and_normalise(flat, overtime=overtime))
    except ModelError as error:
        raise ModelError(f"{actions.source}: {error}") from None


def _with_weights(plain: FlatModel, weights: Floats, arms: Table) -> FlatModel:
    if (weights == 1).all():
        return plain
    groups = plain.labels.groups, plain.group_types, plain.group_counts, plain.group_starts
    try:
        with np.errstate(over="ignore"):
            return check_and_normalise(weighted(plain, *groups, weights), overtime=True)
    except ModelError as error:
        raise ModelError(f"{arms.source}, with its weights: {error}") from None


def _groups(table: Table, found: Dynamics) -> _Groups:
    names, types, states = table.labels("arm"), table.labels("type"), table.labels("state", False)
    _flag_repeated_names(table, names, types, states)
    indices, counts = types.among(found.types), numbers(table, "count", blank=1)
    table.flag(
        (indices < 0) & ~types.blank(), "type", lambda r: unknown("type", types.at(r), found.types)
    )
    fractional = (counts < 1) | (counts > np.floor(counts))
    table.flag(fractional, "count", lambda _: "a count must be a whole number of at least 1.")
    require_room(np.nansum(counts), 0, 0, 0)
    starts = found.find_states(indices, states)
    table.flag(
        (starts < 0) & (indices >= 0) & ~states.blank(),
        "state",
        lambda row: unknown_label("state", states.at(row), found.states_of(indices[row])),
    )
    by_row = [names.labels[code] for code in names.codes.tolist()]
    return by_row, indices, np.nan_to_num(counts).astype(np.int64), starts


def _flag_repeated_names(table: Table, names: Column, types: Column, states: Column) -> None:
    """Rows share a name only to say how many of its arms start in each state."""

    def as_above(column: Column) -> Bools:
        same: Bools = np.diff(column.codes, prepend=-1) == 0
        return same

    stated = ~table.labels("count", required=False).blank() & ~states.blank()
    continued = as_above(names) & as_above(types) & ~as_above(states) & stated & np.roll(stated, 1)
    first = first_rows(names.codes)[names.codes]
    table.flag(
        (first < np.arange(len(table))) & ~continued,
        "arm",
        lambda row: (
            f"{quoted(names.at(row))} is repeated from row {table.rows[first[row]]}. Rename one. "
            "Or, for arms of one type that start in different states, put the rows together, "
            "each with its count and its state."
        ),
    )


def _flatten(
    found: Dynamics, payoffs: Payoffs, groups: _Groups, terminal: Floats, budgets: tuple[str, ...]
) -> FlatModel:
    """Sort what the tables number by first appearance into nested order, without unused types."""
    names, types, counts, starts = groups
    used, group_types = np.unique(types, return_inverse=True)
    states, state_places = _arranged(np.isin(found.state_types, used), found.state_types)
    first_state = offsets(np.bincount(found.state_types)[used])
    own_state = state_places - first_state[np.searchsorted(used, found.state_types)]

    action_labels = [payoffs.actions[index] for index in used.tolist()]
    row_types = found.state_types[found.row_states]
    pairs = joint_codes(row_types, found.actions.codes)
    positions = [
        payoffs.actions[row_types[r]].index(found.actions.at(r)) for r in first_rows(pairs)
    ]
    row_actions, most_actions = np.array(positions)[pairs], max(map(len, action_labels))
    row_states = state_places[found.row_states]
    allowed = (row_states >= 0) & (payoffs.values[:, 0] != -np.inf)
    rows, row_places = _arranged(allowed, row_states * most_actions + row_actions)

    line_rows, next_states = row_places[found.rows], own_state[found.next_states]
    most_states = int(np.diff(first_state).max())
    kept = (line_rows >= 0) & (found.probabilities > 0)
    lines, _ = _arranged(kept, line_rows * most_states + next_states)
    state_labels = [found.states.at(state) for state in states.tolist()]
    return FlatModel(
        first_state=first_state,
        first_row=offsets(np.bincount(row_states[rows], minlength=len(states))),
        first_entry=offsets(np.bincount(line_rows[lines])),
        actions=row_actions[rows].astype(narrow_dtype(most_actions)),
        rewards=payoffs.values[rows, 0],
        costs=np.ascontiguousarray(payoffs.values[rows, 1:]),
        targets=next_states[lines].astype(narrow_dtype(most_states)),
        probabilities=found.probabilities[lines],
        group_types=group_types,
        group_counts=counts,
        group_starts=np.where(starts < 0, 0, own_state[starts]),
        terminal=terminal[states] if terminal[states].any() else None,
        labels=Labels(
            types=[found.types[index] for index in used.tolist()],
            states=[tuple(state_labels[a:b]) for a, b in itertools.pairwise(first_state.tolist())],
            actions=action_labels,
            budgets=budgets,
            groups=names,
        ),
    )


def _arranged(kept: Bools, keys: Ints) -> tuple[Ints, Ints]:
    """The `kept` items in the order of their keys, and each item's place in that order or -1."""
    order = np.flatnonzero(kept)
    order = order[np.argsort(keys[order], kind="stable")]
    places = np.full(len(kept), -1)
    places[order] = np.arange(len(order))
    return order, places
