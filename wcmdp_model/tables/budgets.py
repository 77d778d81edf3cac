"""The `budgets` table: a row for each budget, or for each of its steps."""

import difflib
import warnings

import numpy as np

from ..declare.dsl import Budget
from ..errors import WcmdpWarning
from ..files.numbers import numbers, reads_as_number
from ..files.table import Table, header_key
from ..support.arrays import Floats, Ints
from ..support.presentation.text import quoted

_AMOUNTS = "limit", "per_arm"
_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")
_OTHER_MEANING = "If the column means something else, rename it."


def read_budgets(table: Table, horizon: int | None) -> list[Budget]:
    """The budgets, if the table has no problems."""
    table.warn_of_near_misses("step")
    names, steps = table.labels("budget"), _steps(table)
    amounts = {column: numbers(table, column, blank=np.nan) for column in _AMOUNTS}
    given = sum(~table.labels(column, required=False).blank() for column in _AMOUNTS)
    table.flag(np.not_equal(given, 1), "limit", lambda _: "give exactly one of limit and per_arm.")
    for column, values in amounts.items():
        table.flag(values < 0, column, lambda _: "a budget cannot be negative.")
    carries = _carries(table, horizon)
    if steps is None:
        return []
    budgets = []
    for code in np.unique(names.codes[~names.blank()]).tolist():
        name, rows = names.labels[code], np.flatnonzero(names.codes == code)
        rows = rows[np.argsort(steps[rows], kind="stable")]
        if slip := _out_of_step(table, name, rows, steps[rows]):
            table.problems.add(slip + _misspelling(name, names.labels))
        carry_over = _agreed(table, name, rows, carries)
        filled = {column: values[rows] for column, values in amounts.items()}
        for column, values in filled.items():
            if (np.isfinite(values) & (values >= 0)).all():
                listed = values[0].item() if np.isnan(steps[rows[0]]) else values.tolist()
                budgets.append(Budget(name, **{column: listed}, carry_over=carry_over))
        if all(np.isnan(v).any() and not np.isnan(v).all() for v in filled.values()):
            table.problems.add(
                f"{table.place(rows[0])}: {quoted(name)} has a limit at some steps and per_arm at "
                "others. Use one of the two columns for all its steps."
            )
    return budgets


def _carries(table: Table, horizon: int | None) -> Ints:
    """Each row's `carry_over`: 1 for yes, 0 for no, and -1 where it does not say."""
    header = next((h for h in table.headers if header_key(h) == "carryover"), "carry_over")
    near = [h for h in table.headers if header_key(h).startswith(("carr", "roll"))]
    if near and table.find(header) is None:
        warnings.warn(
            f"{table.source}: the column {quoted(near[0])} is ignored. Did you mean 'carry_over'?",
            WcmdpWarning,
            stacklevel=4,
        )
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
