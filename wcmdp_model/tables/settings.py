"""The `settings` table: the horizon, the discount, the terminal values and the user's words."""

import difflib
from typing import Any

import numpy as np
import pandas as pd

from ..compiled.criterion import Criterion, criterion_for
from ..errors import ModelError
from ..files.numbers import numbers
from ..files.table import Table, header_key
from ..support.presentation.text import quoted, unknown
from ..support.presentation.words import Words

DEFAULTS = {"horizon": None, "discount": 1.0}
_WORDS = {"arm": "arm", "arms": "arms", "step": "step", "start": "start", "reward_unit": "reward"}
_UNIT = "unit of "  # and then a budget's name


def is_about_time(table: Table) -> bool:
    """Whether a table in this form is ours. It may be someone's notes under the same name."""
    names = [header_key(text) for text in table.texts("setting")]
    worded = len({*_WORDS, "terminal"}.intersection(names)) > len(names) / 2
    return (
        not names
        or worded
        or any(difflib.get_close_matches(name, DEFAULTS, 1, 0.7) for name in names)
    )


def read_settings(table: Table) -> dict[str, Any]:
    """Keywords for `Model`. An empty value leaves the default."""
    given, texts = table.labels("setting"), table.labels("value", required=False)
    keys = [header_key(name) for name in map(given.at, range(len(table)))]
    units = np.array([key.startswith("unit_of_") for key in keys], bool)
    known = [*DEFAULTS, "terminal", *_WORDS]
    wrong = ~np.isin(keys, known) & ~units
    table.flag(
        wrong & ~given.blank(),
        "setting",
        lambda row: (
            f"{unknown('setting', given.at(row), [name.replace('_', ' ') for name in known])} "
            "If this table is not part of the model, rename it."
        ),
    )
    if wrong.any():
        return {}
    table.flag_repeats(
        np.unique(keys, return_inverse=True)[1], "setting", lambda r: quoted(keys[r])
    )
    timed = np.isin(keys, list(DEFAULTS))
    settings: dict[str, Any] = {}
    values = numbers(table.blanked("value", ~timed), "value", blank=np.nan)
    for row in np.flatnonzero(np.isfinite(values)).tolist():
        name, value = keys[row], values[row].item()
        settings[name] = int(value) if value.is_integer() and name == "horizon" else value
        if slip := _slip(name, settings[name], table.texts("value")[row]):
            table.problems.add(f"{table.place(row, 'value')}: {slip}")
    said = {row: texts.at(row) for row in np.flatnonzero(~timed & ~texts.blank()).tolist()}
    words: dict[str, Any] = {_WORDS[keys[r]]: text for r, text in said.items() if keys[r] in _WORDS}
    if by_budget := {given.at(row)[len(_UNIT) :].strip(): said[row] for row in said if units[row]}:
        words["units"] = by_budget
    try:
        settings |= {"words": Words(**words)} if words else {}
    except ModelError as error:
        table.problems.add(f"{table.source}: {error}")
    return settings | {keys[row]: text for row, text in said.items() if keys[row] == "terminal"}


def settings_table(criterion: Criterion, terminal: str | None, words: Words | None) -> pd.DataFrame:
    rows: dict[str, Any] = {
        "horizon": float(criterion.horizon or np.nan),
        "discount": criterion.discount,
    }
    rows |= {"terminal": terminal} if terminal else {}
    if words:
        stated = {key.replace("_", " "): getattr(words, field) for key, field in _WORDS.items()}
        rows |= {name: str(text) for name, text in stated.items() if text not in (None, "")}
        rows |= {_UNIT + budget: unit for budget, unit in words.units.items()}
    return pd.DataFrame({"setting": pd.Categorical(list(rows)), "value": list(rows.values())})


def _slip(name: str, value: float, text: str) -> str | None:
    if name == "discount" and "%" in text and 0 < value < 0.5:
        return (
            f"{quoted(text.strip())} looks like a rate, but discount is the factor for each step. "
            f"For that rate, give {1 / (1 + value):.6g}. If you mean the factor, give {value:g}."
        )
    try:
        alone: dict[str, Any] = {"horizon": 1, "discount": 1.0, name: value}
        criterion_for(**alone, n_rows=1, n_listed=1)
    except ModelError as error:
        return str(error)
    return None
