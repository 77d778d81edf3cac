"""Read an .xlsx file's sheets as a spreadsheet shows them, within stated limits."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from ..errors import ModelError, WcmdpError, WcmdpWarning
from ..support.presentation.text import printable, quoted
from .sheet import Merged, Sheet
from .table import ErrorCell, as_text
from .xlsx import Tab, decoded, elements, read_contents

MOST_BYTES = 100_000_000
MOST_EXPANDED_BYTES = 250_000_000
MOST_ROWS, MOST_COLUMNS = 1_048_576, 1_000
_PLACEHOLDERS = ("", "0", "0.0")
_RECALCULATE = "Open the workbook in a spreadsheet program, recalculate all of it, and save it."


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
