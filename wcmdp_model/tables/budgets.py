"""The `budgets` table: a row for each budget, or for each of its steps and values of the signal."""

import difflib
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..compiled.labels import GROUP
from ..declare.budgets import Budget
from ..declare.signal import Signal
from ..declare.varying import by_signal
from ..errors import ModelError, WcmdpWarning
from ..files.numbers import numbers, reads_as_number
from ..files.table import Table
from ..support.arrays import Bools, Floats, Ints, first_rows
from ..support.presentation.text import listing, quoted, unknown
from .timing import ANY, signal_values

_AMOUNTS = "limit", "per_arm"
_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")
_GROUP_ALONE = "a group goes with `within`, which names the budget whose use it caps."
_OTHER_MEANING = "If the column means something else, rename it."


def read_budgets(
    table: Table, horizon: int | None, signal: Signal | None
) -> tuple[list[Budget], list[str]]:
    """The budgets, if the table has no problems; and the names of those that are not caps."""
    names, steps, values = table.labels("budget"), _steps(table), signal_values(table, signal)
    amounts = {column: numbers(table, column, blank=np.nan) for column in _AMOUNTS}
    within, groups = table.labels("within", required=False), table.labels(GROUP, required=False)
    capped = np.isin(names.codes, names.codes[~within.blank()])
    given = sum(~table.labels(column, required=False).blank() for column in _AMOUNTS)
    naming = np.equal(given, 0) & capped & ~groups.blank() & pd.Index(names.codes).duplicated()
    table.flag(
        np.not_equal(given, 1) & ~naming,
        "limit",
        lambda _: "give exactly one of limit and per_arm.",
    )
    if table.find("within") is not None:
        table.flag(~groups.blank() & ~capped, GROUP, lambda _: _GROUP_ALONE)
    elif not groups.blank().all():
        message = f"{table.source}: the column {quoted(GROUP)} is ignored, since {_GROUP_ALONE}"
        warnings.warn(message, WcmdpWarning, stacklevel=4)
    overtime, windows = (numbers(table, column, blank=np.nan) for column in ("overtime", "every"))
    table.flag(
        (windows < 1) | (windows > np.floor(windows)),
        "every",
        lambda _: f"give a whole number of steps, from 1. {_OTHER_MEANING}",
    )
    for column, figures in (amounts | {"overtime": overtime}).items():
        table.flag(figures < 0, column, lambda _: "a budget cannot be negative.")
    carries = _carries(table, horizon)
    columns = [
        names.at(row) for row in first_rows(names.codes) if names.at(row) and not capped[row]
    ]
    table.flag(
        (within.among(columns) < 0) & ~within.blank(),
        "within",
        lambda row: unknown("budget", within.at(row), columns),
    )
    if steps is None:
        return [], columns
    budgets = []
    for code in np.unique(names.codes[~names.blank()]).tolist():
        name, lines = names.labels[code], np.flatnonzero(names.codes == code)
        rows = lines[~naming[lines]]
        by_value = {}
        for value in np.unique(values[rows]).tolist():
            own = rows[values[rows] == value]
            by_value[value] = own = own[np.argsort(steps[own], kind="stable")]
            if slip := _out_of_step(table, name, own, steps[own]):
                table.problems.add(slip + _misspelling(name, names.labels))
        rules: dict[str, Any] = {"carry_over": _agreed(table, name, lines, carries)}
        if (row := _stating(table, "overtime", lines, ~np.isnan(overtime), overtime)) is not None:
            rules["overtime"] = abs(overtime[row].item())
        if (row := _stating(table, "every", lines, windows >= 1, windows)) is not None:
            rules["every"] = int(windows[row])
        if (row := _stating(table, "within", lines, ~within.blank(), within.codes)) is not None:
            rules |= {
                "within": within.at(row),
                "arms": [groups.at(r) for r in lines if groups.at(r)] or None,
            }
        filled = {column: figures[rows] for column, figures in amounts.items()}
        for column, figures in filled.items():
            if (np.isfinite(figures) & (figures >= 0)).all():
                lists = {
                    v: _listed(amounts[column][own], steps[own]) for v, own in by_value.items()
                }
                try:
                    budgets.append(Budget(name, **{column: _by_value(lists, signal)}, **rules))
                except ModelError as error:
                    table.problems.add(f"{table.place(rows[0])}: {error}")
        if all(np.isnan(v).any() and not np.isnan(v).all() for v in filled.values()):
            table.problems.add(
                f"{table.place(rows[0])}: {quoted(name)} has a limit at some steps and per_arm at "
                "others. Use one of the two columns for all its steps."
            )
    return budgets, columns


def _listed(amounts: Floats, steps: Floats) -> Any:
    return amounts[0].item() if np.isnan(steps[0]) else amounts.tolist()


def _by_value(lists: dict[int, Any], signal: Signal | None) -> Any:
    """Rows with no signal stand for the values that have none of their own."""
    if signal is None or set(lists) == {ANY}:
        return lists[ANY]
    by_value = {value: lists.get(at, lists.get(ANY)) for at, value in enumerate(signal.values)}
    if lacking := [value for value, own in by_value.items() if own is None]:
        raise ModelError(f"it has no limit for {listing(lacking)}. Add a row with a blank signal.")
    return by_signal(by_value)


def _stating(table: Table, column: str, rows: Ints, filled: Bools, cells: Any) -> int | None:
    """The first of a budget's `rows` that fills the column. The others must agree."""
    if not len(rows := rows[filled[rows]]):
        return None
    table.problems.add_each(
        rows[cells[rows] != cells[rows[0]]],
        lambda row: f"{table.place(row, column)}: it differs from row {table.rows[rows[0]]}.",
    )
    return int(rows[0])


def budget_table(budgets: Iterable[Budget]) -> pd.DataFrame:
    """Of storable budgets. A further group of a cap has a row of its own."""
    rows = []
    for budget in budgets:
        name, limit, per_arm, carry_over, *rare = budget._as_text()
        overtime, within, arms, every = (*rare, *[None] * 4)[:4]
        column, given = ("per_arm", per_arm) if limit is None else ("limit", limit)
        shared = {"budget": name, "carry_over": "yes" if carry_over else "no", "overtime": overtime}
        shared |= {"within": within, GROUP: arms[0] if arms else None, "every": every}
        for value, own in given.items() if isinstance(given, dict) else [(None, given)]:
            listed = isinstance(own, list) and (value is None or len(own) > 1)
            amounts = enumerate(own) if listed else [(None, np.ravel(own)[0])]
            rows += [shared | {"signal": value, "step": t, column: amount} for t, amount in amounts]
        rows += [{"budget": name, GROUP: group} for group in (arms or [])[1:]]
    rare_columns = ["signal", "step", "carry_over", "overtime", "within", GROUP, "every"]
    order = ["budget", *rare_columns[:2], *_AMOUNTS, *rare_columns[2:]]
    table = pd.DataFrame(rows, columns=order, dtype=object)
    table = table.astype(
        {"step": "Int64", "limit": float, "per_arm": float, "overtime": float, "every": "Int64"}
    )
    used = table.notna().any() | ~table.columns.isin(rare_columns)
    used["carry_over"] = bool(table["carry_over"].eq("yes").any())
    return table.loc[:, used]


def _carries(table: Table, horizon: int | None) -> Ints:
    """Each row's `carry_over`: 1 for yes, 0 for no, and -1 where it does not say."""
    header = "carry_over"
    cells = table.labels(header, required=False)
    meanings = dict.fromkeys(_YES, 1) | dict.fromkeys(_NO, 0)
    carries = np.array([meanings.get(text.casefold(), -1) for text in cells.labels], np.int64)
    table.flag(
        (carries[cells.codes] < 0) & ~cells.blank(),
        header,
        lambda row: f"give yes or no, not {quoted(cells.at(row))}. {_OTHER_MEANING}",
    )
    table.flag(
        (carries[cells.codes] == 1) & (horizon is None),
        header,
        lambda _: (
            "carrying over needs a horizon, or else the balance could grow for ever. Give one in "
            "the settings table or with --horizon, or write no here."
        ),
    )
    return carries[cells.codes]


def _agreed(table: Table, name: str, rows: Ints, carries: Ints) -> bool:
    """Whether the budget in `rows` carries over."""
    yes, no = rows[carries[rows] == 1], rows[carries[rows] == 0]
    if len(yes) and len(no):
        table.problems.add(
            f"{table.place(no[0], 'carry_over')}: {quoted(name)} carries over in row "
            f"{table.rows[yes[0]]}, but not here. It must do so at all its steps, or at none."
        )
    return bool(len(yes))


def _misspelling(name: str, names: list[str]) -> str:
    """A slip in one row's name takes that step away from its budget."""
    others = {other.casefold(): other for other in names if other != name}
    near = difflib.get_close_matches(name.casefold(), others, 1, 0.75)
    return f" If {quoted(others[near[0]])} is the same budget, spell them alike." if near else ""


def _steps(table: Table) -> Floats | None:
    """Each row's step, or NaN where it has none. None if some cell is not a step."""
    texts = table.texts("step")
    wrong = np.array([bool(text.strip()) and not reads_as_number(text) for text in texts], bool)
    if not wrong.any():
        steps = numbers(table, "step", blank=np.nan)
        if not (wrong := (steps < 0) | (steps > np.floor(steps))).any():
            return steps
    table.flag(
        wrong,
        "step",
        lambda row: f"steps are numbered 0, 1, 2, ..., not {quoted(texts[row])}. {_OTHER_MEANING}",
    )
    return None


def _out_of_step(table: Table, name: str, rows: Ints, steps: Floats) -> str | None:
    """Why one budget's sorted `steps` are neither 0, 1, 2, ... nor a single blank, if so."""
    if np.isnan(steps[-1]):
        if len(rows) == 1:
            return None
        return (
            f"{table.place(rows[-1], 'budget')}: {quoted(name)} is repeated from row "
            f"{table.rows[rows[0]]}. For a limit at each step, number all its rows 0, 1, 2, ... "
            "in a column 'step'."
        )
    if not (wrong := steps != np.arange(len(steps))).any():
        return None
    due = int(wrong.argmax())
    where = f"{table.place(rows[due], 'step')}: {quoted(name)}"
    if due == 0:
        return (
            f"{where} starts at step {steps[0]:.0f}, but steps count from 0. Take {steps[0]:.0f} "
            f"off each, so that the first is 0. {_OTHER_MEANING}"
        )
    if steps[due] < due:
        return f"{where} at step {due - 1} is repeated from row {table.rows[rows[due - 1]]}."
    return (
        f"{where} goes from step {due - 1} to step {steps[due]:.0f}. Add a row for each step "
        "between them: only the last limit holds from then on."
    )
