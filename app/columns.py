"""A table on disk, column by column, so that a few rows are read in the same time at any size.

A column of text is stored as a code for each row, and its distinct texts end to end.
"""

import json
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_END = "\0"  # of each text
_DASHES = re.compile("[\u2010-\u2015\u2212]")


def write_columns(folder: Path, table: pd.DataFrame) -> None:
    """Files are numbered, since the columns' names are the user's own text."""
    folder.mkdir()
    for number, (_, column) in enumerate(table.items()):
        if column.dtype.kind in "fi":
            cells = column.to_numpy()
        else:
            cells, letters = _coded(column)
            np.save(folder / f"{number}.texts.npy", letters)
            np.save(folder / f"{number}.starts.npy", np.append(0, np.flatnonzero(letters == 0) + 1))
        np.save(folder / f"{number}.npy", cells)
    (folder / "about.json").write_text(json.dumps([list(table), table.attrs]), "utf-8")


def _coded(column: pd.Series) -> tuple[NDArray[Any], NDArray[np.uint8]]:
    """Each cell's code, and the letters of the texts. The last text is empty, for missing cells."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.cat.codes.to_numpy(), np.asarray(column.cat.categories)
    else:
        codes, labels = pd.factorize(np.asarray(column))
    texts = [*map(str, labels), ""]
    if _END in "".join(texts):
        texts = [text.replace(_END, " ") for text in texts]
    letters = np.frombuffer(_END.join([*texts, ""]).encode("utf-8", "replace"), np.uint8)
    return codes.astype(np.int32) % len(texts), letters


def _as_typed(text: str) -> str:
    """Without the differences that nobody sees or types: spaces, letter case and kinds of dash."""
    if not text.isascii():
        text = _DASHES.sub("-", unicodedata.normalize("NFKC", text))
    return "".join(text.casefold().split())


class Columns:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.names, self.attrs = json.loads((folder / "about.json").read_text("utf-8"))

    def numbers(self, column: int) -> NDArray[Any]:
        """Its cells, or their codes."""
        return self._open(f"{column}")

    def is_text(self, column: int) -> bool:
        return (self._folder / f"{column}.texts.npy").exists()

    def cells(self, column: int, rows: NDArray[Any] | slice) -> list[Any]:
        cells: list[Any] = self.numbers(column)[rows].tolist()
        if not self.is_text(column):
            return cells
        letters, starts = self._open(f"{column}.texts"), self._open(f"{column}.starts")
        texts = {c: letters[starts[c] : starts[c + 1] - 1].tobytes().decode() for c in set(cells)}
        return [texts[code] for code in cells]

    def rows(self, rows: NDArray[Any] | slice) -> list[tuple[Any, ...]]:
        return list(zip(*(self.cells(k, rows) for k in range(len(self.names))), strict=True))

    def containing(self, column: int, text: str, whole: bool = False) -> NDArray[np.bool_]:
        """Which rows have `text` in this column, whatever the spaces and the letter case.

        With `whole`, the cell has nothing else, but for a last slash or full stop.
        """
        joined = _END + _as_typed(self._open(f"{column}.texts").tobytes().decode())
        wanted = _as_typed(text.replace(_END, ""))
        found, code, place = np.zeros(joined.count(_END) + 1, bool), -1, 0
        pattern = f"{_END}{re.escape(wanted)}[/.]?(?={_END})" if whole else re.escape(wanted)
        for match in re.finditer(pattern, joined):
            code, place = code + joined.count(_END, place, match.end()), match.end()
            found[code] = True
        matches: NDArray[np.bool_] = found[self.numbers(column)]
        return matches

    def _open(self, name: str) -> NDArray[Any]:
        return np.asarray(np.load(self._folder / f"{name}.npy", "r", allow_pickle=False))
