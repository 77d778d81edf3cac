"""`transitions` as a from-to square: it has a column for each next state."""

import numpy as np

from ..files.numbers import numbers, reads_as_number
from ..files.reader import MissingColumnsError, Source, read_table
from ..files.table import Problems, Reading, Table, as_text, header_key
from ..support.presentation.text import quoted, unknown
from .columns import is_remark
from .schema import REQUIRED

_KEYS = "type", "state", "action"
_TIMES = "step", "signal"
_TOTALS = "total", "sum"


class _Unstacked(Table):
    """A square with a line for each move. Its places are still those of the square."""

    def place(self, row: int, column: str | None = None) -> str:
        if column == "next_state":
            return super().place(row, self.texts(column)[row])
        return super().place(row, None if column == "probability" else column)


def read_transitions(source: Source, reading: Reading, problems: Problems) -> Table:
    """The table with a line for each move, whichever way it is laid out."""
    try:
        return read_table(source, "transitions", REQUIRED["transitions"], reading, problems)
    except MissingColumnsError as error:
        neither = MissingColumnsError(
            f"{error} Or, for a from-to square, follow type, state and action with a column "
            "named for each next state."
        )
    try:
        square = read_table(source, "transitions", _KEYS, reading, problems)
    except MissingColumnsError:
        raise neither from None
    if not (nexts := _next_states(square)):
        raise neither
    return _unstacked(square, nexts)


def _next_states(square: Table) -> dict[str, str]:
    """The headers that name a state, each with a cell that holds that state."""
    states, cells = square.labels("state"), square.texts("state")
    square.require_rows()
    exact = dict(zip(map(states.at, range(len(square))), cells, strict=True))
    keys = [header_key(state) for state in exact]
    loose = {k: cell for k, cell in zip(keys, exact.values(), strict=True) if keys.count(k) == 1}
    taken, nexts = set(map(square.find, _KEYS)), {}
    for position, header in enumerate(square.headers):
        if position in taken or not header:
            continue
        if cell := exact.get(header) or loose.get(header_key(header)):
            nexts[header] = cell
        elif header_key(header) in (*_TIMES, *_TOTALS) or is_remark(header):
            continue
        elif any(map(reads_as_number, square.cells[position])):
            square.problems.add(
                f"{square.source}, column {quoted(header)}: no row starts from here: "
                f"{unknown('state', header, states.labels)}"
            )
    return nexts


def _unstacked(square: Table, nexts: dict[str, str]) -> Table:
    chances = np.column_stack([numbers(square, header, blank=0) for header in nexts])
    square.problems.add_each(
        np.flatnonzero(~chances.any(axis=1)),
        lambda row: (
            f"{square.place(row)}: probabilities sum to 0, not 1. "
            "If the action is not allowed in this state, delete the row."
        ),
    )
    square.problems.raise_any()
    rows, columns = np.nonzero(chances)
    cells = [
        *(square.texts(key)[rows] for key in _KEYS),
        np.array(list(nexts.values()), object)[columns],
        np.array(list(map(as_text, chances[rows, columns].tolist())), object),
    ]
    headers, keys = list(REQUIRED["transitions"]), set(map(square.find, _KEYS))
    for position, header in enumerate(square.headers):
        if position not in keys and header not in nexts and header_key(header) not in _TOTALS:
            headers.append(header)
            cells.append(square.cells[position][rows])
    return _Unstacked(square.source, headers, cells, square.rows[rows], Reading(), square.problems)
