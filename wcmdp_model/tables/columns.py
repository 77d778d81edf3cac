"""The columns that a table has beyond its own. None of them is passed over in silence."""

import difflib
import warnings
from collections.abc import Collection, Iterator

import attrs

from ..errors import WcmdpWarning
from ..files.table import Table, header_key
from ..support.presentation.text import listing, quoted
from .schema import NOTES

_REMARKS = NOTES | {"remark", "remarks", "memo", "explanation"}
_OTHER_NAMES = {
    "count": {"n", "number", "number_of_arms", "quantity", "qty"},
    "state": {"start", "condition"},
    "step": {"year", "month", "week", "period", "time"},
    "carry_over": {"carry", "carried", "carry_forward", "roll_over", "rollover"},
    "lasts": {"duration"},
    "cost_weight": {"weight"},
}
_LOOK_ALIKES = {"county", "country", "account", "estate"}  # words that are no slip for one of ours
_LIKENESS = 0.8


def is_remark(header: str) -> bool:
    """Whether a header, such as 'Remarks' or 'Site notes', says that its column is for people."""
    return header_key(header).rpartition("_")[2] in _REMARKS


def respelt(table: Table, known: Collection[str]) -> Table:
    """The table with headers such as 'over time' and 'CarryOver' put as they are `known`."""
    absent = {_letters(name): name for name in known if table.find(name) is None}
    return attrs.evolve(table, headers=[absent.get(_letters(h), h) for h in table.headers])


def spare_columns(table: Table, known: Collection[str]) -> Iterator[int]:
    """The positions of the columns that hold something, and are neither `known` nor remarks."""
    used = set(map(table.find, known))
    for position, header in enumerate(table.headers):
        filled = any(map(str.strip, table.cells[position]))
        if filled and position not in used and not is_remark(header):
            yield position


def meant_by(header: str, names: Collection[str]) -> str | None:
    """The one of `names` that `header` may be a slip for."""
    key, by_letters = header_key(header), {_letters(name): name for name in names}
    if key in _LOOK_ALIKES:
        return None
    if near := difflib.get_close_matches(_letters(header), by_letters, 1, _LIKENESS):
        return by_letters[near[0]]
    for name in names:
        if f"_{name}_" in f"_{key}_" or key in _OTHER_NAMES.get(name, ()):
            return name
    return None


def warn_of_spare_columns(table: Table, known: Collection[str]) -> None:
    for position in spare_columns(table, known):
        header = table.headers[position]
        meant = meant_by(header, [name for name in known if table.find(name) is None])
        hint = (
            f"Did you mean {quoted(meant)}?"
            if meant
            else f"The columns that are read are {listing(known, 12)}. Remarks go in 'notes'."
        )
        message = f"{table.source}: the column {quoted(header)} is ignored. {hint}"
        warnings.warn(message, WcmdpWarning, stacklevel=4)


def _letters(header: str) -> str:
    return header_key(header).replace("_", "")
