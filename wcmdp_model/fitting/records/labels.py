"""The columns that all layouts have: names, types, flags and counts, with their order and slips."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...errors import warn
from ...files.numbers import numbers
from ...files.table import BLANK, Column, Table
from ...support.arrays import Bools, Floats, Ints, first_rows, joint_codes
from ...support.presentation.text import counted, quoted
from .layout import NO_COLUMN, Layout

ONE_TYPE = "all"
_DIGITS = re.compile(r"([0-9]+)")
_WORDS = (  # for failure, for trouble and for health
    "bad|break|broken|dead|death|down|fail|failed|failure|lapsed|poor",
    "at risk|degraded|fair|ill|sick|slipping|unwell|worn",
    "adherent|engaged|good|healthy|new|ok|pass|up|well|working",
)
_GOODNESS = {word: rank for rank, words in enumerate(_WORDS) for word in words.split("|")}
FAILED = "failed"
_ANSWERS = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}


def goodness(label: str) -> int | None:
    """0 for a word that means failure, 1 for trouble and 2 for health. None for any other."""
    return _GOODNESS.get(label.casefold())


def natural_order(labels: Iterable[str]) -> list[str]:
    """25k comes before 100k. A blank is left out."""

    def key(label: str) -> tuple[list[tuple[int, str]], str]:
        parts = _DIGITS.split(label)
        return [
            (len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)
        ], label

    return sorted((str(label) for label in labels if label is not BLANK), key=key)


def categorical(column: Column) -> pd.Categorical:
    ordered = natural_order(column.labels)
    return labelled(column.among(ordered), ordered)


def arm_names(table: Table, names: Sequence[str]) -> Column:
    """The cells of several columns make one name, with a slash between them."""
    parts = [table.labels(name) for name in names]
    if len(parts) == 1:
        return parts[0]
    codes = joint_codes(*(part.codes for part in parts))
    first = first_rows(codes)
    cells = (np.array(part.labels, object)[part.codes[first]] for part in parts)
    labels = list(map("/".join, zip(*cells, strict=True)))
    clash = np.zeros(len(table), bool)
    clash[first] = pd.Index(labels).duplicated()
    table.flag(clash, names[0], lambda r: f"two arms would both be {quoted(labels[codes[r]])}.")
    return Column(codes, labels)


def pass_over_errors(table: Table, name: str) -> tuple[Table, Bools]:
    """An error such as #N/A is no reading."""
    cleared, failed = table.without_errors(name)
    if failed.any():
        row = int(failed.argmax())
        warn(
            f"{table.place(row, name)}: {quoted(table.texts(name)[row])} is no reading. The column "
            f"has {counted(int(failed.sum()), 'such error')}, and the transitions that need "
            "those cells are not counted."
        )
    return cleared, failed


def warn_of_twins(table: Table, name: str, column: Column) -> None:
    """A slip of case, or a doubled space, would pass as a new label."""
    seen: dict[str, str] = {}
    for code, label in enumerate(column.labels):
        words = unicodedata.normalize("NFKC", label).casefold().rstrip(".").split()
        twin = seen.setdefault(" ".join(words), label)
        if twin != label:
            warn(
                f"{table.place(int((column.codes == code).argmax()), name)}: {quoted(label)} looks "
                f"like {quoted(twin)}, but is counted apart from it."
            )
            return


def without_codes(table: Table, name: str, missing: Sequence[str]) -> Table:
    """The table with a column's `missing` codes made blank. The code 0 covers 0.0 too."""
    if not missing:
        return table
    absent = set(map(_plain, missing))
    codes, distinct = pd.factorize(table.texts(name))
    return table.blanked(name, np.array([_plain(text) in absent for text in distinct], bool)[codes])


def _plain(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0{1,2}$", "", text.strip()).casefold()


def arm_types(table: Table, layout: Layout, arms: Column) -> Column:
    """Each row's type, which must be the same in all the rows of an arm."""
    name = layout.name("type")
    if layout.typed:
        table.warn_of_near_misses(name)
    if not layout.typed or table.find(name) is None:
        return Column(np.zeros(len(table), np.int64), [ONE_TYPE])
    types = table.labels(name)
    warn_of_twins(table, name, types)
    first = first_rows(arms.codes)[arms.codes]
    table.flag(
        types.codes != types.codes[first],
        name,
        lambda row: (
            f"arm {quoted(arms.at(row))} has the type {quoted(types.at(first[row]))} in "
            f"{table.row_name(first[row])}. If this column is not the arm's type, give "
            f"--type {NO_COLUMN}."
        ),
    )
    return types


def read_flags(table: Table, name: str, required: bool = True) -> Bools:
    """Whether each row tells of a failure. A blank that is allowed tells of none."""
    column = table.labels(name, required)
    answers = [_answer(label) for label in column.labels]
    table.flag(
        np.array([answer is None for answer in answers])[column.codes] & ~column.blank(),
        name,
        lambda row: (
            f"{quoted(column.at(row))} does not say whether the arm failed. "
            "Write 1 if it did, and 0 if it did not."
        ),
    )
    return np.array(list(map(bool, answers)))[column.codes]


def _answer(text: str) -> bool | None:
    """None for a text that is neither yes nor no. A number may be written as 1.0 or 1e+00."""
    try:
        return {0.0: False, 1.0: True}.get(float(text.replace(",", ".")))
    except ValueError:
        return _ANSWERS.get(text.casefold())


def read_counts(table: Table, layout: Layout) -> tuple[Table, Floats]:
    """The table without the rows whose count is 0, and the count of each row that is left."""
    if "count" not in layout.columns:
        return table, np.ones(len(table))
    name = layout.name("count")
    counts = numbers(table, name)
    table.flag(counts < 0, name, lambda _: "a count or a weight cannot be negative.")
    table.problems.raise_any()
    if not counts.any():
        table.problems.add(f"{table.source}: every {quoted(name)} is 0. Name another column.")
        table.problems.raise_any()
    return table.only(np.flatnonzero(counts)), counts[counts > 0]


def labelled(codes: Ints, labels: Sequence[str]) -> pd.Categorical:
    """The labels with those `codes`, where -1 is a blank."""
    return pd.Categorical.from_codes(codes, pd.Index(list(labels), dtype=object))
