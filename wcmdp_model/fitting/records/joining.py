"""A log that is kept in several files, such as one for each year, as one table."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np

from ...errors import ModelError
from ...files.reader import Source
from ...files.table import Table
from ...support.arrays import Ints, offsets, owners
from ...support.presentation.text import counted, quoted

Sources: TypeAlias = "Source | Sequence[Source]"


def each_source(given: Sources) -> list[Source]:
    """A pattern such as 20*.csv stands for its files, as not every shell spells it out."""
    sources: list[Source] = []
    listed: Any = given if isinstance(given, list | tuple) else [given]
    for source in listed:
        if isinstance(source, str | os.PathLike) and not Path(source).exists():
            sources += sorted(glob.glob(os.fspath(source))) or [source]  # noqa: PTH207
        else:
            sources.append(source)
    if not sources:
        raise ModelError("The history is an empty list. Give at least one file.")
    return sources


def periods_in_names(sources: Sequence[Source]) -> list[str] | None:
    """Each file's year or date, if there are several files and each name holds its own."""
    names = [Path(s).stem if isinstance(s, str | os.PathLike) else "" for s in sources]
    found = [re.findall(r"(?<!\d)(?:19|20)\d\d(?:-\d\d){0,2}(?!\d)", name) for name in names]
    periods = [own[0] for own in found if len(own) == 1]
    return periods if len(set(periods)) == len(sources) > 1 else None


@attrs.frozen(eq=False)
class _Joined(Table):
    """Messages name the file that a row came from."""

    parts: Sequence[Table] = attrs.field(kw_only=True)
    part: Ints = attrs.field(kw_only=True)  # by row
    within: Ints = attrs.field(kw_only=True)  # each row's position in its part

    def only(self, rows: Ints | slice) -> Table:
        kept = {"part": self.part[rows], "within": self.within[rows]}
        return attrs.evolve(super().only(rows), **kept)  # type: ignore[arg-type]

    def place(self, row: int, column: str | None = None) -> str:
        return self.parts[int(self.part[row])].place(int(self.within[row]), column)

    def row_name(self, row: int) -> str:
        return self.place(row)


def joined(parts: Sequence[Table], names: Sequence[str]) -> Table:
    """The columns with those `names`, end to end. Each must be in all the parts, or in none."""
    if len(parts) == 1:
        return parts[0]
    for part in parts:
        part.require_rows()
    present = []
    for name in dict.fromkeys(names):
        lacking = [part.source for part in parts if part.find(name) is None]
        if 0 < len(lacking) < len(parts):
            raise ModelError(
                f"{lacking[0]} has no column {quoted(name)}, though other files of the log do. "
                "Add it there, or rename it in the others."
            )
        present += [name] * (not lacking)
    first, starts = parts[0], offsets(list(map(len, parts)))
    return _Joined(
        f"{first.source} and {counted(len(parts) - 1, 'more file')}",
        present,
        [np.concatenate([part.texts(name) for part in parts]) for name in present],
        np.concatenate([part.rows for part in parts]),
        first.reading,
        first.problems,
        first.delimiter * all(part.delimiter for part in parts),
        parts=parts,
        part=owners(starts),
        within=np.concatenate([np.arange(len(part)) for part in parts]),
    )
