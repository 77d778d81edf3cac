"""A log's labels, which nothing declares: their order, their slips, and names in several parts."""

import re
import unicodedata
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...errors import WcmdpWarning
from ...files.table import BLANK, Column, Table
from ...support.arrays import Bools
from ...support.codes import first_rows, joint_codes
from ...support.presentation.text import counted, quoted

_DIGITS = re.compile(r"([0-9]+)")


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
    return pd.Categorical.from_codes(column.among(ordered), pd.Index(ordered, dtype=object))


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
        warnings.warn(
            f"{table.place(row, name)}: {quoted(table.texts(name)[row])} is no reading. The column "
            f"has {counted(int(failed.sum()), 'such error')}, and the transitions that need "
            "those cells are not counted.",
            WcmdpWarning,
            stacklevel=5,
        )
    return cleared, failed


def warn_of_twins(table: Table, name: str, column: Column) -> None:
    """A slip of case would pass as a new label."""
    seen: dict[str, str] = {}
    for code, label in enumerate(column.labels):
        twin = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if twin != label:
            warnings.warn(
                f"{table.place(int((column.codes == code).argmax()), name)}: {quoted(label)} looks "
                f"like {quoted(twin)}, but is counted apart from it.",
                WcmdpWarning,
                stacklevel=5,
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
