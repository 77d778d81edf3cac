"""The `targets` table: a row for each target, and more rows for more states, actions or arms."""

import itertools
from collections.abc import Iterable

import attrs
import numpy as np
import pandas as pd

from ..compiled.flat import FlatModel
from ..compiled.labels import GROUP
from ..compiled.naming import arm_names
from ..compiled.weights import weighting_of
from ..declare.built_labels import last_seen, names_of, unknown_label
from ..declare.scopes import Scopes
from ..declare.targets import Target, compile_target, with_whole_types
from ..errors import ModelError
from ..files.numbers import numbers
from ..files.table import Column, Table, header_key
from ..support.arrays import Floats, Ints
from ..support.presentation.text import listing, quoted, unknown
from .columns import is_remark
from .schema import TARGET_COLUMNS

_KINDS = "state", "action", "arm"
SIDES = "at_least", "at_most"


def has_shares(table: Table) -> bool:
    """Whether a table in this form is ours. It may be someone's notes under the same name."""
    return any(table.find(side) is not None for side in SIDES)


def weight_columns(table: Table) -> list[str]:
    """The columns of the table of arms that targets name as their weights."""
    return table.labels("weight" if table.find("weights") is None else "weights", False).labels


def read_targets(table: Table, flat: FlatModel, horizon: int | None, roster: Table) -> list[Target]:
    """The targets on the arms of `flat`. It raises for any problems."""
    table = _with_singular_headers(table)
    names = table.labels("target")
    labels = {kind: table.labels(kind, required=False) for kind in _KINDS}
    for kind, column in labels.items():
        _flag_unknown(table, kind, column, flat)
    figures = {side: _shares(table, side) for side in SIDES} | {"from_step": _first_steps(table)}
    table.problems.raise_any()
    targets, weights = [], table.labels("weight", required=False)
    for code, name in enumerate(names.labels):
        rows = np.flatnonzero(names.codes == code)
        _flag_pairs(table, labels, rows)
        lists = (list(dict.fromkeys(map(c.at, rows[~c.blank()[rows]]))) for c in labels.values())
        states, actions, arms = (own or None for own in lists)
        least, most, step = (_agreed(table, *pair, rows) for pair in figures.items())
        if horizon is not None:
            _flag_late(table, rows, figures["from_step"], horizon, actions is not None)
        try:
            weighing = _weights(roster, {weights.at(row) for row in rows if weights.at(row)})
            target = Target(name, states, actions, arms, least, most, int(step or 0), weighing)
            compile_target(Scopes(with_whole_types(flat, [target])), target)
            targets.append(target)
        except ModelError as error:
            table.problems.add(f"{table.place(rows[0])}: {error}")
    table.problems.raise_any()
    return targets


def _weights(roster: Table, columns: set[str]) -> dict[str, float] | None:
    """By name, from the column of the table of arms that a target names.

    Where the rows that share a name differ, each of their arms is named alone, as 'deck#3'.
    """
    if not columns:
        return None
    if len(columns) > 1 or roster.find(column := min(columns)) is None:
        raise ModelError(
            f"weight must name one column of {roster.source}: {listing(roster.headers, 12)}."
        )
    names, figures = roster.labels("arm"), numbers(roster, column, blank=np.nan)
    filled = np.flatnonzero(~np.isnan(figures)).tolist()
    weights = {names.at(row): figures[row].item() for row in filled}
    if uneven := {names.at(row) for row in filled if figures[row] != weights[names.at(row)]}:
        rows = np.flatnonzero(names.among(uneven) >= 0)
        counts = numbers(roster, "count", blank=1)[rows].astype(np.int64)
        arms = arm_names(list(map(names.at, rows)), counts)
        by_arm = zip(arms, np.repeat(figures[rows], counts).tolist(), strict=True)
        weights = {name: weight for name, weight in weights.items() if name not in uneven}
        weights |= {arm: weight for arm, weight in by_arm if not np.isnan(weight)}
    return weights


def weight_header(target: Target) -> str:
    return f"weight in {target.name}"


def target_table(targets: Iterable[Target]) -> pd.DataFrame:
    """A target's first row has its figures, and each further row adds one label."""
    rows = []
    for target in targets:
        name, *lists, least, most, step = target._as_text()[:7]
        rows.append([name, *(own and own[0] for own in lists), least, most, step])
        rows[-1].append(weight_header(target) if target.weights else None)
        for kind, own in zip(_KINDS, lists, strict=True):
            for label in (own or [])[1:]:
                rows.append([name, *(label if k == kind else None for k in _KINDS), *[None] * 4])
    table = pd.DataFrame(rows, columns=list(TARGET_COLUMNS), dtype=object)
    table = table if table["weight"].notna().any() else table.drop(columns="weight")
    return table.astype(dict.fromkeys(SIDES, float) | {"from_step": "Int64"})


def _with_singular_headers(table: Table) -> Table:
    """Any other column is refused: passed over, a misspelt one would change the target."""
    singular = {f"{kind}s": kind for kind in (*_KINDS, "weight")} | {GROUP: "arm"}
    headers = [singular.get(header_key(header), header) for header in table.headers]
    for header in headers:
        if header_key(header) not in TARGET_COLUMNS and not is_remark(header):
            table.problems.add(
                f"{table.source}: {unknown('column', header, TARGET_COLUMNS)} "
                "Remarks go in a column 'notes'."
            )
    return attrs.evolve(table, headers=headers)


def _flag_unknown(table: Table, kind: str, column: Column, flat: FlatModel) -> None:
    if kind == "arm":
        plain, _, _ = weighting_of(flat)
        known = set(map(str, (*plain.labels.types, *flat.labels.types, *flat.labels.groups)))
        known.update(flat.labels.traits.get(GROUP, {}).values())
        if (column.among(known) < 0)[~column.blank()].any():  # such as 'pump#3'
            known.update(flat.arm_names())
    else:
        by_type = flat.labels.states if kind == "state" else flat.labels.actions
        known = {name for own in set(by_type) for label in own for name in names_of(label)}
    hidden = [label for label in column.labels if last_seen(label) in known]  # refused later

    def cause(row: int) -> str:
        is_list = any(mark in column.at(row) for mark in ",;|")
        hint = f" For several {kind}s, give each a row with the target's name." * is_list
        return unknown_label(kind, column.at(row), sorted(known)) + hint

    table.flag((column.among([*known, *hidden]) < 0) & ~column.blank(), kind, cause)


def _shares(table: Table, side: str) -> Floats:
    shares = numbers(table, side, blank=np.nan)
    table.flag(
        (shares < 0) | (shares > 1),
        side,
        lambda row: f"a share is from 0 to 1, such as 0.85 or 85%, not {shares[row]:g}.",
    )
    return shares


def _first_steps(table: Table) -> Floats:
    steps = numbers(table, "from_step", blank=np.nan)
    table.flag(
        (steps < 0) | (steps > np.floor(steps)),
        "from_step",
        lambda row: f"steps are numbered 0, 1, 2, ..., not {steps[row]:g}.",
    )
    return steps


def _flag_late(table: Table, rows: Ints, steps: Floats, horizon: int, on_actions: bool) -> None:
    """States are still counted when the horizon ends, but no action is taken then."""
    last = horizon - on_actions
    table.problems.add_each(
        rows[steps[rows] > last],
        lambda row: (
            f"{table.place(row, 'from_step')}: from step {steps[row]:.12g} the target never holds. "
            f"Steps count from 0, so with a horizon of {horizon:,} give at most {last:,}."
        ),
    )


def _agreed(table: Table, column: str, values: Floats, rows: Ints) -> float | None:
    """The one figure that a target's `rows` give, if any."""
    if not len(filled := rows[~np.isnan(values[rows])]):
        return None
    table.problems.add_each(
        filled[values[filled] != values[filled[0]]],
        lambda row: (
            f"{table.place(row, column)}: it differs from row {table.rows[filled[0]]}, of the same "
            "target. Make them agree, or give this row a target name of its own."
        ),
    )
    return float(values[filled[0]])


def _flag_pairs(table: Table, labels: dict[str, Column], rows: Ints) -> None:
    """A target counts every combination, so rows that seem to pick out some would mislead."""
    for (kind, one), (other_kind, other) in itertools.combinations(labels.items(), 2):
        both = rows[~(one.blank() | other.blank())[rows]]
        pairs = {(one.at(row), other.at(row)) for row in both}
        every = itertools.product(*(dict.fromkeys(map(c.at, both)) for c in (one, other)))
        if unlisted := next((pair for pair in every if pair not in pairs), None):
            table.problems.add(
                f"{table.place(both[-1], other_kind)}: a target counts each of its {kind}s with "
                f"each of its {other_kind}s, so {quoted(unlisted[0])} with {quoted(unlisted[1])} "
                f"too. If you mean that, put the {other_kind}s on rows of their own. If not, make "
                "separate targets."
            )
