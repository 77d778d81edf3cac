"""The `settings` table: the horizon and the discount."""

import difflib
from typing import Any

import numpy as np

from ..compiled.criterion import criterion_for
from ..errors import ModelError
from ..files.numbers import numbers
from ..files.table import Column, Table, header_key
from ..support.codes import joint_codes
from ..support.presentation.text import quoted, unknown

DEFAULTS = {"horizon": None, "discount": 1.0}


def is_about_time(table: Table) -> bool:
    """Whether a table in this form is ours. It may be someone's notes under the same name."""
    names = [header_key(text) for text in table.texts("setting")]
    return not names or any(difflib.get_close_matches(name, DEFAULTS, 1, 0.7) for name in names)


def read_settings(table: Table) -> dict[str, Any]:
    """Keywords for `Model`. An empty value leaves the default."""
    given = table.labels("setting")
    names = Column(given.codes, list(map(header_key, given.labels)))
    known = names.among(DEFAULTS)
    table.flag(
        (known < 0) & ~given.blank(),
        "setting",
        lambda row: (
            f"{unknown('setting', given.at(row), DEFAULTS)} "
            "If this table is not part of the model, rename it."
        ),
    )
    if (known < 0).any():
        return {}
    table.flag_repeats(joint_codes(known), "setting", lambda row: quoted(names.at(row)))
    settings, values = {}, numbers(table, "value", blank=np.nan)
    for row in np.flatnonzero(np.isfinite(values)).tolist():
        name, value = names.at(row), values[row].item()
        settings[name] = int(value) if value.is_integer() and name == "horizon" else value
        if slip := _slip(name, settings[name], table.texts("value")[row]):
            table.problems.add(f"{table.place(row, 'value')}: {slip}")
    return settings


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
