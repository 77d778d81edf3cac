"""A scenario's programme: kept on disk, and read a page or an arm at a time.

Tables are stored column by column, so that a few rows are read in the same time at any size. A
column of text is stored as a code for each row, and its distinct texts end to end.
"""

import json
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import wcmdp_model as wm

PAGE = 50
_ARM, _STEP, _CHANCE = 0, 1, 3  # columns of the programme
_NOT_DETAILS = {"action", "reason", "committed"}

_END = "\0"  # of each text
_DASHES = re.compile("[\u2010-\u2015\u2212]")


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


def store(folder: Path, model: wm.Model, work: pd.DataFrame, today: pd.DataFrame) -> None:
    """`today` is the work list, with reasons, for the states that the arms begin in.

    The code of each arm in `work` is its row in `today`.
    """
    flat, names = model.flat, pd.Index(np.asarray(today["arm"]), dtype=object)
    codes, arms = pd.factorize(np.asarray(work["arm"]))
    places = names.get_indexer(pd.Index(list(map(str, arms)), dtype=object))[codes]
    types = np.empty(len(names), int)
    types[names.get_indexer(pd.Index(list(map(str, flat.arm_names())), dtype=object))] = (
        flat.arm_types
    )
    lists = {labels: json.dumps(list(map(str, labels))) for labels in set(flat.labels.actions)}
    actions = np.array([lists[labels] for labels in flat.labels.actions], object)[types]
    write_columns(folder / "work", work.assign(arm=pd.Categorical.from_codes(places, names)))
    write_columns(folder / "arms", today)
    write_columns(folder / "actions", pd.DataFrame({"actions": actions}, dtype=object))


def whole(folder: Path) -> pd.DataFrame:
    """As `wm.programme` gave it, with its labels as text."""
    work = Columns(folder / "work")
    table = pd.DataFrame(work.rows(slice(None)), columns=work.names)
    table.attrs = work.attrs
    return table


def page(folder: Path, search: str, step: int | None, start: int) -> dict[str, Any]:
    """The rows from `start` on.

    A search also gives the arms that are `named` just so, and those that have no likely work.
    """
    work, arms = Columns(folder / "work"), Columns(folder / "arms")
    links, steps = work.numbers(_ARM), work.numbers(_STEP)
    first, stop = (0, len(steps)) if step is None else np.searchsorted(steps, [step, step + 1])
    listed, first = slice(first, stop), min(max(first, start), stop)
    named = unserved = np.empty(0, int)
    if search:
        found = np.any([arms.containing(column, search) for column in _details(arms)], axis=0)
        rows = first + np.flatnonzero(found[links[first:stop]])[: PAGE + 1]
        if found.sum() > 1:
            named = np.flatnonzero(arms.containing(_ARM, search, whole=True))[:PAGE]
        found[links[listed]] = False
        unserved = np.flatnonzero(found)[:PAGE]
    else:
        rows = np.arange(first, min(first + PAGE + 1, stop))
    shown = rows[:PAGE]
    return {
        "columns": work.names,
        "rows": list(zip(links[shown].tolist(), work.rows(shown), strict=True)),
        "next": int(rows[PAGE]) if len(rows) > PAGE else None,
        "named": list(zip(named.tolist(), arms.cells(_ARM, named), strict=True)),
        "unserved": list(zip(unserved.tolist(), arms.cells(_ARM, unserved), strict=True)),
    }


def arm(folder: Path, number: int) -> dict[str, Any] | None:
    work, arms, one = Columns(folder / "work"), Columns(folder / "arms"), slice(number, number + 1)
    if not (found := arms.rows(one)):
        return None
    cells = dict(zip(arms.names, found[0], strict=True))
    rows = np.flatnonzero(work.numbers(_ARM) == number)
    return {
        "name": cells["arm"],
        "details": [(arms.names[column], found[0][column]) for column in _details(arms)[1:]],
        "action": cells["action"],
        "reason": cells["reason"],
        "actions": json.loads(Columns(folder / "actions").cells(0, one)[0]),
        "work": [row[_STEP : _CHANCE + 1] for row in work.rows(rows)],
    }


def store_states(upload: Path, work_list: pd.DataFrame) -> None:
    """Keep each arm's state beside today's file, as the library read it."""
    if not (folder := upload.with_name("states")).exists():
        write_columns(folder, work_list[["arm", "state"]].astype(str))


def state_today(upload: Path, name: str) -> str | None:
    """The arm's state in today's file, or None if the file lacks it."""
    states = Columns(upload.with_name("states"))
    alike = np.flatnonzero(states.containing(_ARM, name, whole=True))
    return next((state for arm, state in states.rows(alike) if arm == name), None)


def _details(arms: Columns) -> list[int]:
    """The columns that say which arm it is, such as its name and its group."""
    return [k for k, name in enumerate(arms.names) if name not in _NOT_DETAILS and arms.is_text(k)]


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
