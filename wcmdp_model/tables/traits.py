"""The other columns of `arms`, such as a name or a region. They go along to work lists."""

from collections.abc import Collection

import numpy as np

from ..compiled.labels import GROUP
from ..files.escaping import unescape
from ..files.table import Column, Table, Texts, header_key
from ..files.writer import SOURCE_ID
from .schema import NOTES, WEIGHTS

_OWN_COLUMNS = {"arm", "type", "state", "count", *WEIGHTS} | NOTES


def read_traits(table: Table, taken: Collection[str] = ()) -> dict[str, dict[str, str]]:
    """By column, and then by the name of the arm. Those in `taken` have another use."""
    names, traits = table.labels("arm", required=False), {}
    for column, cells in other_columns(table, taken).items():
        pairs = zip(names.codes.tolist(), cells.codes.tolist(), strict=True)
        traits[column] = {names.labels[n]: cells.labels[c] for n, c in pairs if cells.labels[c]}
    return {column: own for column, own in traits.items() if own}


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
