"""The other columns of `arms`, such as a name or a region. They go along to work lists."""

import warnings
from collections.abc import Collection

import numpy as np

from ..compiled.labels import GROUP
from ..errors import WcmdpWarning
from ..files.escaping import unescape
from ..files.table import Column, Table, Texts, header_key
from ..files.writer import SOURCE_ID
from ..support.presentation.text import quoted
from .columns import meant_by, spare_columns
from .schema import COLUMNS, NOTES, WEIGHTS

_OWN_COLUMNS = {"arm", "type", "state", "count", *WEIGHTS} | NOTES


def read_traits(table: Table, taken: Collection[str] = ()) -> dict[str, dict[str, str]]:
    """By column, and then by the name of the arm. Those in `taken` have another use."""
    _warn_of_slips(table, taken)
    names, traits = table.labels("arm", required=False), {}
    for column, cells in other_columns(table, taken).items():
        pairs = zip(names.codes.tolist(), cells.codes.tolist(), strict=True)
        traits[column] = {names.labels[n]: cells.labels[c] for n, c in pairs if cells.labels[c]}
        if len(names.labels) < len(table):
            _check_shared_names(table, column, names, cells, traits[column])
    return {column: by_name for column, by_name in traits.items() if by_name}


def _warn_of_slips(table: Table, taken: Collection[str]) -> None:
    """Of columns that seem meant for the model, and of those that share a header."""
    absent = [name for name in COLUMNS["arms"] if table.find(name) is None]
    keys = list(map(header_key, table.headers))
    for position in spare_columns(table, [*COLUMNS["arms"], *filter(None, taken)]):
        header = table.headers[position]
        if keys.count(keys[position]) > 1:
            advice = "Another has the same header, so rename one."
        elif meant := meant_by(header, absent):
            advice = f"Did you mean {quoted(meant)}? As it is, it only goes along to work lists."
        else:
            continue
        message = f"{table.source}: the column {quoted(header)} is ignored. {advice}"
        warnings.warn(message, WcmdpWarning, stacklevel=5)


def _check_shared_names(
    table: Table, column: str, names: Column, cells: Column, kept: dict[str, str]
) -> None:
    """Rows that share a name have one value. Caps and targets go by the group, so it must agree."""
    rows = range(len(table))
    row = next((r for r in rows if cells.at(r) and cells.at(r) != kept[names.at(r)]), None)
    if row is None:
        return
    name = names.at(row)
    clash = (
        f"{table.place(row, column)}: arms that share the name {quoted(name)} have one "
        f"{quoted(column)}, but this is {quoted(cells.at(row))} and a later row has "
        f"{quoted(kept[name])}. Give each row a name of its own."
    )
    if column == GROUP:
        table.problems.add(clash)
    else:
        warnings.warn(f"{clash} Until then, all show the last.", WcmdpWarning, stacklevel=5)


def other_columns(table: Table, taken: Collection[str]) -> dict[str, Column]:
    known, keys = _OWN_COLUMNS | set(map(header_key, taken)), list(map(header_key, table.headers))
    columns = {}
    for header, key in zip(table.headers, keys, strict=True):
        if header.startswith(SOURCE_ID) and keys.count(key) == 1:
            spelt = spelt_as_given(table.texts(header)).tolist()
            columns[header] = Column(np.arange(len(spelt)), spelt)
        elif key not in known and keys.count(key) == 1:
            name = GROUP if key == GROUP else " ".join(header.split())
            columns[name] = table.without_errors(header)[0].labels(header, required=False)
    return columns


def spelt_as_given(cells: Texts) -> Texts:
    """With their stray spaces, but without a mark that only kept them as text."""
    return np.array(
        [unescape(cell) if cell.startswith("'") else str(cell) for cell in cells], object
    )
