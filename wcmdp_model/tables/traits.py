"""The other columns of `arms`, such as a name or a region. They go along to work lists."""

from collections.abc import Collection

from ..compiled.labels import GROUP
from ..files.table import Table, header_key
from .schema import NOTES, WEIGHTS

OWN_COLUMNS = {"arm", "type", "state", "count", "reading", *WEIGHTS} | NOTES


def read_traits(table: Table, taken: Collection[str] = ()) -> dict[str, dict[str, str]]:
    """By column, and then by the name of the arm. Those in `taken` have another use."""
    known = OWN_COLUMNS | set(map(header_key, taken))
    keys = list(map(header_key, table.headers))
    names, traits = table.labels("arm", required=False), {}
    for header, key in zip(table.headers, keys, strict=True):
        if key not in known and keys.count(key) == 1:
            cells = table.without_errors(header)[0].labels(header, required=False)
            pairs = zip(names.codes.tolist(), cells.codes.tolist(), strict=True)
            own = {names.labels[n]: cells.labels[c] for n, c in pairs if cells.labels[c]}
            traits[GROUP if key == GROUP else header] = own
    return {column: own for column, own in traits.items() if own}
