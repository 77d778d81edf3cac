"""The one reader: a CSV file, a workbook's sheet or a DataFrame becomes a `Table`."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import ModelError, WcmdpWarning
from ..support.memory import require_memory
from ..support.presentation.text import listing, printable, quoted
from .plain_text import could_be_header, encoding_of, header_cells, split_at_spaces
from .saving import TOTALS, WORK
from .table import Problems, Reading, Table, as_text, header_key, require_grid
from .workbook import Sheet, Workbook

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

MOST_CSV_BYTES = 2_000_000_000
MOST_TITLE_ROWS = 50
_DELIMITERS = ",;\t|"
_SPARE_COLUMNS = 2
_CHUNK = 1 << 22


class MissingColumnsError(ModelError):
    """No row could be the header, so this may be another table altogether."""

    def __init__(self, message: str, headers: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.headers = headers  # of the row that came nearest


def read_table(
    source: Source, name: str, required: Sequence[str], reading: Reading, problems: Problems
) -> Table:
    """`name` is the table's name: its sheet in a workbook, and its place in messages."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, name, required, reading, problems)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"{name} must be a DataFrame or a path, not a {type(source).__name__}.")
    path = Path(source)
    if not path.is_file():
        raise ModelError(f"{printable(path)}: no such file.")
    try:
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise ModelError(f"{printable(path)} is an old or locked workbook. Save it as .xlsx.")
        if start == b"PK\x03\x04" or path.suffix.lower() == ".xlsx":
            return _from_sheet(Workbook(path), name, required, reading, problems)
        return _from_csv(path, required, reading, problems)
    except OSError as error:
        raise ModelError(f"Cannot read {printable(path)}: {error.strerror}.") from error
    except MemoryError:
        raise ModelError(
            f"{printable(path)} does not fit in memory. Delete the columns that are not in use."
        ) from None


def _header_row(source: str, candidates: Iterable[Sequence[str]], required: Sequence[str]) -> int:
    """The first row that holds all the `required` columns, and is more than a one-word title."""
    wanted, best = {header_key(name): name for name in required}, (-1, 0, [""])
    for position, row in enumerate(candidates):
        found = wanted.keys() & map(header_key, row)
        if len(found) == len(wanted) and sum(bool(cell.strip()) for cell in row) > 1:
            return position
        if (len(found), len(row)) > best[:2]:
            best = len(found), len(row), list(row)
    missing = [name for key, name in wanted.items() if key not in map(header_key, best[2])]
    headers = [header[:40] for header in best[2] if header.strip()]
    found_text = f"Its header has {listing(headers, 12)}." if headers else "It is empty."
    lack = f"no column {listing(missing)}" if missing else "too few columns"
    raise MissingColumnsError(f"{source}: {lack}. {found_text}", headers)


def _from_csv(path: Path, required: Sequence[str], reading: Reading, problems: Problems) -> Table:
    source, size = printable(path), path.stat().st_size
    if size > MOST_CSV_BYTES:
        raise ModelError(f"{source} has {size:,} bytes, and the limit is {MOST_CSV_BYTES:,}.")
    require_memory(8 * size, f"Reading {source}")
    encoding = encoding_of(path, reading.encoding)
    with path.open(encoding=encoding) as file:  # any line ends become \n
        head = file.read(csv.field_size_limit() - 1)
        if file.read(1) and not (head := head[: head.rfind("\n") + 1]):
            raise ModelError(
                f"{source}: its first row is longer than {csv.field_size_limit() - 1:,} "
                "characters. Delete the columns that are not in use, or write a row for each arm "
                "and period."
            )
    candidates = [
        (row, delimiter, rows.line_num, position + 1)
        for delimiter in _DELIMITERS
        for rows in [csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)]
        for position, row in enumerate(itertools.islice(rows, MOST_TITLE_ROWS))
    ]
    candidates.sort(key=lambda found: (found[3], -len(found[0])))
    try:
        chosen = _header_row(source, (found[0] for found in candidates), required)
    except MissingColumnsError as error:
        if len(error.headers) > 1 and not re.search(r"\d|\S\s\s+\S", error.headers[0]):
            raise  # A delimiter parts its header, and that is no row with a decimal comma.
        top = head.split("\n")[:MOST_TITLE_ROWS]
        table = _from_aligned(path, encoding, top, required, reading, problems)
        if table is not None:
            return table
        if len(error.headers) == 1:  # No delimiter parts it, so name the headers that spaces part.
            _header_row(source, map(header_cells, top), required)
        raise
    headers, delimiter, lines, header_row = candidates[chosen]
    line_ends, delimiters, *spaced = _count(
        path, encoding, "\n", delimiter, *_spaced_quotes(delimiter)
    )
    require_grid(source, line_ends, len(headers), delimiters)
    with path.open(encoding=encoding) as file:
        for _ in range(lines):
            file.readline()
        width = len(headers) + _SPARE_COLUMNS
        frame = _parse(file, source, delimiter, width, header_row, any(spaced))
    cells = [frame[column].to_numpy(object) for column in frame]
    rows = np.arange(len(frame)) + header_row + 1
    return Table.tidied(source, headers, cells, rows, reading, problems, delimiter)


def _from_aligned(
    path: Path,
    encoding: str,
    top: Sequence[str],
    required: Sequence[str],
    reading: Reading,
    problems: Problems,
) -> Table | None:
    """The table, if spaces part the `required` columns in one of the `top` lines."""
    starts = [position for position, line in enumerate(top) if could_be_header(line, required)]
    source, lines = printable(path), path.read_text(encoding).split("\n") if starts else []
    refusal = None
    for start in starts:
        try:
            split = split_at_spaces(source, lines[start:], start + 1, required)
        except ModelError as error:  # it may be a title, with the header further down
            refusal = error
            continue
        if split:
            rows = np.arange(start + 1, len(lines)) + 1
            return Table.tidied(source, split.headers, split.cells, rows, reading, problems, " ")
    if refusal:
        raise refusal
    return None


def _spaced_quotes(delimiter: str) -> list[str]:
    """Only before a quoted cell must spaces be skipped. Elsewhere they may be part of an ID."""
    return [f'{delimiter} "', '\n "', '  "']


def _count(path: Path, encoding: str, *characters: str) -> list[int]:
    totals = [0] * len(characters)
    with path.open(encoding=encoding) as file:
        while chunk := file.read(_CHUNK) + file.readline():
            totals = [n + chunk.count(c) for n, c in zip(totals, characters, strict=True)]
    return totals


def _parse(
    file: Any, source: str, delimiter: str, width: int, header_row: int, spaced: bool
) -> pd.DataFrame:
    """The rest of `file`. A first row of the full width keeps pandas from guessing at an index."""

    class Rest(io.TextIOBase):
        opening = delimiter * (width - 1) + "\n"

        def read(self, size: int | None = -1) -> str:
            text, self.opening = self.opening + str(file.read(size)), ""
            return text

    try:
        with warnings.catch_warnings(action="ignore"):
            frame: pd.DataFrame = pd.read_csv(
                Rest(),
                sep=delimiter,
                header=None,
                names=range(width),
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=spaced,
            )
    except pd.errors.ParserError as error:
        if wide := re.search(r"fields in line (\d+)", str(error)):
            row, cause = int(wide[1]) - 1, "more cells than the header has columns"
        elif unclosed := re.search(r"string starting at row (\d+)", str(error)):
            row, cause = int(unclosed[1]), "a quotation mark is never closed"
        else:
            raise ModelError(f"{source} is not a CSV file: {printable(error)}") from error
        raise ModelError(f"{source}, row {header_row + row}: {cause}.") from None
    return frame.iloc[1:]


def _from_sheet(
    workbook: Workbook, name: str, required: Sequence[str], reading: Reading, problems: Problems
) -> Table:
    sheet = _sheet_for(workbook, name, required)
    header = _header_row(sheet.source, sheet.top(MOST_TITLE_ROWS), required)
    return Table.tidied(sheet.source, *sheet.under(header), reading, problems)


def _sheet_for(workbook: Workbook, name: str, required: Sequence[str]) -> Sheet:
    """The visible sheet called `name`, in any case; or else the only visible sheet.

    A hidden sheet of that name is read only if no visible one could be the table.
    """
    visible = [tab for tab in workbook.tabs if not tab.hidden]
    hidden = [tab for tab in workbook.tabs if tab.hidden and header_key(tab.title) == name]
    matches = [tab for tab in visible if header_key(tab.title) == name]
    if not matches and [tab.title for tab in visible] == [WORK, TOTALS]:  # a work list
        matches = visible[:1]
    only_hidden = not matches and len(hidden) == 1
    if only_hidden and not any(_has_header(workbook.sheet(tab), required) for tab in visible):
        sheet = workbook.sheet(hidden[0])
        message = f"{sheet.source} is hidden. It was read, as no visible sheet has its columns."
        warnings.warn(message, WcmdpWarning, stacklevel=2)
        return sheet
    if len(matches := matches or visible) != 1:
        unseen = (
            f" {quoted(hidden[0].title)} is hidden: show it, or rename another." if hidden else ""
        )
        raise ModelError(
            f"{printable(workbook.path)} needs one sheet called {quoted(name)}. "
            f"It has {listing([tab.title for tab in visible]) or 'none'}.{unseen}"
        )
    return workbook.sheet(matches[0])


def _has_header(sheet: Sheet, required: Sequence[str]) -> bool:
    try:
        _header_row(sheet.source, sheet.top(MOST_TITLE_ROWS), required)
    except ModelError:
        return False
    return True


def _from_frame(
    frame: pd.DataFrame, name: str, required: Sequence[str], reading: Reading, problems: Problems
) -> Table:
    if named := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(named)
    source, headers = f"The {name} table", [str(header) for header in frame.columns]
    _header_row(source, [headers], required)
    cells = []
    for _, column in frame.items():
        codes, distinct = pd.factorize(column)
        cells.append(np.array([*map(as_text, distinct), ""], object)[codes])
    return Table.tidied(source, headers, cells, np.arange(len(frame)), reading, problems)
