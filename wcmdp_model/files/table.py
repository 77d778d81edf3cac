"""`Table`: cells as text, whatever they came from, and the means to say where one is wrong."""

from __future__ import annotations

import datetime
import itertools
import operator
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import ModelError, SettingError, WcmdpWarning
from ..support.arrays import Bools, Ints
from ..support.memory import require_memory
from ..support.presentation.text import counted, listing, printable, quoted
from .escaping import all_plain, trimmed, unescape

Texts = NDArray[np.object_]

MOST_PROBLEMS = 12
MOST_SPARSE_CELLS = 20_000_000
_SPARSE = 20  # cells for each one that the file holds
_ERRORS = {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}


@attrs.frozen
class Reading:
    """Settles what a file leaves ambiguous."""

    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None

    def __attrs_post_init__(self) -> None:
        for name, choices in {
            "decimal": (".", ","),
            "dates": ("day-first", "month-first", "year-first"),
        }.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise SettingError(f"{name} must be one of {listing(choices)}, not {value!r}.")


class Problems:
    """Collects what is wrong, so that one run reports several things."""

    def __init__(self) -> None:
        self._shown: list[str] = []
        self._count = 0

    def add(self, problem: str) -> None:
        self.add_each([0], lambda _: problem)

    def add_each(self, items: Sequence[int] | Ints, describe: Callable[[int], str]) -> None:
        self._shown += [describe(int(item)) for item in items[: MOST_PROBLEMS // 3]]
        self._count += len(items)

    def raise_any(self) -> None:
        shown = self._shown[:MOST_PROBLEMS]
        if hidden := self._count - len(shown):
            shown.append(f"... and {counted(hidden, 'more problem')}.")
        if shown:
            raise ModelError("\n".join(shown))


class Column(NamedTuple):
    """Each row's position among the distinct `labels`, which are in order of first appearance."""

    codes: Ints
    labels: list[str]

    def at(self, row: int | np.integer[Any]) -> str:
        return self.labels[int(self.codes[row])]

    def blank(self) -> Bools:
        if all(self.labels):
            return np.zeros(len(self.codes), bool)
        blanks = map(operator.is_, self.labels, itertools.repeat(BLANK))
        return np.fromiter(blanks, bool)[self.codes]

    def among(self, labels: Iterable[object], loosely: bool = False) -> Ints:
        """Each row's position among other `labels`, or -1. `loosely`, as a cell would show them."""
        positions = {str(label): position for position, label in enumerate(labels)}
        for text, position in list(positions.items()) if loosely else ():
            positions.setdefault(as_shown(text), position)
        found = [-1 if label is BLANK else positions.get(label, -1) for label in self.labels]
        return np.array(found, np.int64)[self.codes]


class Typed(str):
    """A number from a workbook or a DataFrame, whose decimal mark is not in question."""

    __slots__ = ()


class ErrorCell(str):
    """A workbook's cell whose formula failed, such as #N/A, as against text that looks like one."""

    __slots__ = ()


class _Blank(str):
    """An empty cell, as against a label that was written to be empty."""

    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        return other is self

    def __hash__(self) -> int:
        return 0


BLANK = _Blank()


def as_text(value: object) -> str:
    """A typed cell as a person would have typed it."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float | np.floating):
        return Typed(str(value).removesuffix(".0"))
    return "" if value is None else str(value)


def as_shown(label: str) -> str:
    """A label as it comes back from a cell: trimmed, and 1 for 1.0."""
    text = trimmed(label)
    return re.sub(r"^(-?\d+)\.0$", r"\1", text) if text.endswith(".0") else text


def require_grid(source: str, rows: int, columns: int, given: int) -> None:
    """Refuse a table that is too large once its `given` cells are padded to a rectangle."""
    if rows * columns > max(MOST_SPARSE_CELLS, _SPARSE * given):
        raise ModelError(
            f"{source} spans {rows:,} rows and {columns:,} columns, and nearly all of those cells "
            "are empty. Delete the columns and rows that are not in use, in the header too."
        )
    require_memory(16 * max(rows * columns, given), f"Reading {source}")


def header_key(header: object) -> str:
    """A header without its case, its stray spaces, or the choice of space, '-' or '_'."""
    return re.sub(r"[\s_-]+", "_", str(header).strip().strip("\ufeff").casefold())


@attrs.frozen(eq=False)
class Table:
    source: str
    headers: list[str]
    cells: list[Texts]  # by column
    rows: Ints  # as the user counts them
    reading: Reading
    problems: Problems
    delimiter: str = ""  # of a CSV file, whose cells are all plain text

    @classmethod
    def tidied(cls, source: str, headers: Iterable[str], cells: list[Texts], *rest: Any) -> Table:
        """A table without its empty rows. Cells under no header are a problem."""
        table = cls(source, [unescape(header) for header in headers], cells, *rest)
        empty = np.arange(len(table))
        for column in cells:
            empty = empty[_is_blank(column[empty])]
        if len(empty):
            kept = np.delete(np.arange(len(table)), empty)
            table = table.only(kept)
        last = max(position for position, header in enumerate(table.headers) if header)
        for column in table.cells[last + 1 :]:
            table.problems.add_each(
                np.flatnonzero(~_is_blank(column)),
                lambda row: f"{table.place(row)}: more cells than the header has columns.",
            )
        return table

    def require_rows(self) -> None:
        if not len(self):
            self.problems.add(f"{self.source}: there are no rows under the header.")
        self.problems.raise_any()

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, name: str) -> int | None:
        """The position of a column: by its exact header, or else by `header_key`."""
        found = [i for i, header in enumerate(self.headers) if header == name] or [
            i for i, header in enumerate(self.headers) if header_key(header) == header_key(name)
        ]
        if len(found) > 1:
            raise ModelError(f"{self.source}: the column {quoted(name)} appears more than once.")
        return found[0] if found else None

    def texts(self, name: str) -> Texts:
        """A column's raw cells. A column that is absent is all blank."""
        position = self.find(name)
        return np.full(len(self), "", object) if position is None else self.cells[position]

    def warn_of_near_misses(self, *optional: str) -> None:
        """An optional column under a slightly wrong header would be passed over in silence."""
        for name in optional:
            spellings = [f"{name}s", *(["start", "start_state"] if name == "state" else [])]
            near = next((h for h in self.headers if header_key(h) in spellings), None)
            if near and self.find(name) is None:
                message = f"{self.source}: the column {near!r} is ignored. Did you mean {name!r}?"
                warnings.warn(message, WcmdpWarning, stacklevel=4)

    def labels(self, name: str, required: bool = True) -> Column:
        texts = self.texts(name)
        codes, raw = pd.factorize(texts)
        if not self.delimiter and any(map(str.startswith, raw, itertools.repeat("#"))):
            self.flag(
                np.array([isinstance(text, ErrorCell) for text in texts.tolist()], bool),
                name,
                lambda row: f"the cell holds the error {texts[row]}. Mend it, or type a value.",
            )
        column = _read_labels(codes, list(map(str, raw)))
        if required:
            self.flag(column.blank(), name, lambda _: "the cell is empty.")
        return column

    def without_errors(self, name: str) -> tuple[Table, Bools]:
        """The table with a column's errors made blank, and where they were.

        Their text is enough, since a CSV file or a pasted value keeps no more of them.
        """
        codes, distinct = pd.factorize(self.texts(name))
        errors = [isinstance(text, ErrorCell) or text.strip() in _ERRORS for text in distinct]
        failed = np.array(errors, bool)[codes]
        return self.blanked(name, failed), failed

    def blanked(self, name: str, rows: Bools) -> Table:
        position, cells = self.find(name), list(self.cells)
        if position is not None and rows.any():
            cells[position] = np.where(rows, "", cells[position])
        return attrs.evolve(self, cells=cells)

    def only(self, rows: Ints | slice) -> Table:
        return attrs.evolve(self, cells=[c[rows] for c in self.cells], rows=self.rows[rows])

    def place(self, row: int, column: str | None = None) -> str:
        where = f"{self.source}, row {self.rows[row]}"
        return where if column is None else f"{where}, column {quoted(column)}"

    def row_name(self, row: int) -> str:
        """For a message that has named the table already."""
        return f"row {self.rows[row]}"

    def flag(self, wrong: Bools, column: str, cause: Callable[[int], str]) -> None:
        """Note a problem for each row that is `wrong`."""
        self.problems.add_each(
            np.flatnonzero(wrong), lambda row: f"{self.place(row, column)}: {printable(cause(row))}"
        )

    def flag_repeats(self, keys: Ints, column: str, what: Callable[[int], str]) -> None:
        def cause(row: int) -> str:
            return f"{what(row)} is repeated from row {self.rows[(keys == keys[row]).argmax()]}."

        self.flag(pd.Index(keys).duplicated(), column, cause)


def _read_labels(codes: Ints, cells: list[str]) -> Column:
    """Distinct `cells` may hold one label, as 'a' and 'a ' do."""
    if all_plain(cells):
        return Column(codes, cells)
    labels = [unescape(cell) if cell.strip() else BLANK for cell in cells]
    merged: dict[str, int] = {}
    positions = np.array([merged.setdefault(label, len(merged)) for label in labels], np.int64)
    return Column(positions[codes], list(merged))


def _is_blank(cells: Texts) -> Bools:
    return ~np.fromiter(map(str.strip, cells), bool, len(cells))
