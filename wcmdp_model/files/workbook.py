"""Read an .xlsx file's sheets as a spreadsheet shows them, within stated limits."""

import bisect
import contextlib
import warnings
import zipfile
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, WcmdpError, WcmdpWarning
from ..support.arrays import Ints
from ..support.presentation.text import printable, quoted
from .table import ErrorCell, Texts, as_text, require_grid
from .xlsx import Tab, decoded, elements, read_contents

MOST_BYTES = 100_000_000
MOST_EXPANDED_BYTES = 250_000_000
MOST_ROWS, MOST_COLUMNS = 1_048_576, 1_000
_PLACEHOLDERS = ("", "0", "0.0")
_RECALCULATE = "Open the workbook in a spreadsheet program, recalculate all of it, and save it."

MOST_CHARACTERS = 1_000_000_000


class Merged(NamedTuple):
    """A range of cells shown as one. Its edges belong to it."""

    left: int
    top: int
    right: int
    bottom: int


class _Cells(NamedTuple):
    positions: "array[int]"  # among the sheet's `rows`
    texts: list[str]


class Sheet:
    def __init__(self, source: str) -> None:
        self.source = source
        self.rows: list[int] = []  # the numbers of those that hold something
        self.merged: list[Merged] = []
        self._columns: dict[int, _Cells] = defaultdict(lambda: _Cells(array("i"), []))

    def add_row(self, number: int, cells: dict[int, str]) -> None:
        if self.rows and number <= self.rows[-1]:
            raise ValueError(f"row {number} is out of order")
        for column, text in cells.items():
            positions, texts = self._columns[column]
            positions.append(len(self.rows))
            texts.append(text)
        self.rows.append(number)

    def top(self, count: int) -> list[list[str]]:
        """The first rows, without the columns that are empty throughout."""
        return [
            [self._text(position, column) for column in sorted(self._columns)]
            for position in range(min(count, len(self.rows)))
        ]

    def under(self, header: int) -> tuple[list[str], list[Texts], Ints]:
        """The headers in the row at position `header`, the columns below, and their row numbers."""
        columns = sorted(self._columns)
        given = sum(len(cells.texts) for cells in self._columns.values())
        require_grid(self.source, len(self.rows), len(columns), given)
        grid = np.full((len(columns), len(self.rows)), "", object)
        for line, column in zip(grid, columns, strict=True):
            positions, texts = self._columns[column]
            line[positions] = np.array(texts, object)
        headers = grid[:, header].tolist()
        self._spread_merged(grid, columns, header)
        if (length := sum(map(len, grid.flat))) > MOST_CHARACTERS:  # cells can share one long text
            raise ModelError(
                f"{self.source} holds {length:,} characters, and the limit is "
                f"{MOST_CHARACTERS:,}. Delete the columns of long text."
            )
        return headers, list(grid[:, header + 1 :]), np.array(self.rows[header + 1 :], np.int64)

    def _spread_merged(self, grid: Texts, columns: list[int], header: int) -> None:
        """Below the header, a merged value holds in every row and named column that it covers."""
        named = np.array([bool(text.strip()) for text in grid[:, header]])
        room = grid.size
        for left, top, right, bottom in self.merged:
            if top <= self.rows[header]:
                continue
            across, down = _within(columns, left, right), _within(self.rows, top, bottom)
            covered = grid[across, down]
            if not covered.size:
                continue
            if (room := room - covered.size) < 0:
                raise ModelError(f"{self.source}: its merged cells overlap. Unmerge them.")
            has_corner = (columns[across.start], self.rows[down.start]) == (left, top)
            covered[named[across]] = covered[:1, :1].copy() if has_corner else ""

    def _text(self, position: int, column: int) -> str:
        positions, texts = self._columns[column]
        index = bisect.bisect_left(positions, position)
        return texts[index] if position in positions[index : index + 1] else ""


def _within(ordered: list[int], first: int, last: int) -> slice:
    return slice(bisect.bisect_left(ordered, first), bisect.bisect_right(ordered, last))


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path, name = path, printable(path)
        if (size := path.stat().st_size) > MOST_BYTES:
            raise ModelError(
                f"{name} has {size:,} bytes, and the limit is {MOST_BYTES:,}. Use CSV."
            )
        with self._opened() as archive:
            expanded = sum(member.file_size for member in archive.infolist())
            if expanded > MOST_EXPANDED_BYTES:
                raise ModelError(
                    f"{name} expands to {expanded:,} bytes, and the limit is "
                    f"{MOST_EXPANDED_BYTES:,}. Use CSV."
                )
            self.tabs, self._strings, self._formats, self._calculated = read_contents(archive)
            if len({tab.part for tab in self.tabs}) < len(self.tabs):
                raise ValueError("two sheets share their cells")

    def sheet(self, tab: Tab) -> Sheet:
        sheet = Sheet(f"{printable(self.path)}, sheet {quoted(tab.title)}")
        with self._opened() as archive:
            has_formulas = self._fill(sheet, archive, tab.part)
        if has_formulas and not self._calculated:
            message = f"{sheet.source}: its formulas' values may be out of date. {_RECALCULATE}"
            warnings.warn(message, WcmdpWarning, stacklevel=2)
        return sheet

    def _fill(self, sheet: Sheet, archive: zipfile.ZipFile, part: str) -> bool:
        """Put the part's cells and merged ranges in `sheet`, and say whether any is a formula."""
        from openpyxl.utils import column_index_from_string, range_boundaries

        row, column, saved, is_formula, has_formulas = 0, 0, "", False, False
        cells: dict[int, str] = {}
        runs: list[str] = []
        for parent, name, attributes, text in elements(archive, part):
            if name == "v":
                saved = text
            elif name == "t" and parent != "rPh":
                runs.append(text)
            elif name == "is":
                saved, runs = "".join(runs), []
            elif name == "f":
                is_formula = has_formulas = True
            elif name == "c":
                letters = attributes.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                if is_formula:
                    self._require_value(sheet, attributes, saved)
                if saved and (shown := self._shown(attributes, saved)):
                    cells[column] = shown
                saved, is_formula = "", False
            elif name == "row":
                row = int(float(attributes.get("r", row + 1)))
                if row > MOST_ROWS or max(cells, default=0) > MOST_COLUMNS:
                    raise ModelError(
                        f"{sheet.source}, row {row}: the limit is {MOST_ROWS:,} rows and "
                        f"{MOST_COLUMNS:,} columns."
                    )
                if cells:
                    sheet.add_row(row, cells)
                column, cells = 0, {}
            elif name == "mergeCell":
                left, top, right, bottom = range_boundaries(attributes["ref"])  # E:E has no rows
                sheet.merged.append(
                    Merged(left or 1, top or 1, right or MOST_COLUMNS, bottom or MOST_ROWS)
                )
        return has_formulas

    def _require_value(self, sheet: Sheet, cell: dict[str, str], saved: str) -> None:
        if not saved and cell.get("t") != "str":
            cause = "the formula has no saved value"
        elif saved in _PLACEHOLDERS and not self._calculated:
            cause = f"the formula was never calculated, and its {quoted(saved)} is a placeholder"
        else:
            return
        place = f"{sheet.source}, cell {printable(cell['r'])}" if "r" in cell else sheet.source
        raise ModelError(f"{place}: {cause}. {_RECALCULATE}")

    def _shown(self, cell: dict[str, str], saved: str) -> str:
        match cell.get("t", "n"):
            case "n":
                number = int(saved) if saved.lstrip("-").isdigit() else float(saved)
                meaning = self._formats.get(int(cell.get("s") or 0))
                try:
                    return as_text(meaning(number) if meaning else number)
                except (OverflowError, ValueError):  # no date is that far away
                    return ErrorCell("#VALUE!")
            case "s":
                return self._strings[int(saved)]
            case "b":
                return str(saved in ("1", "true"))
            case "d":
                from openpyxl.utils.datetime import from_ISO8601

                return as_text(from_ISO8601(saved))
            case "e":
                return ErrorCell(saved)
        return decoded(saved)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except (WcmdpError, MemoryError):
            raise
        except Exception as error:
            raise ModelError(
                f"{printable(self.path)} is damaged, or is not an .xlsx workbook "
                f"({printable(error)[:100]})."
            ) from error
