"""Long logs and wide sheets, in one file or several, as one table of arms and periods."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np
import pandas as pd

from ...errors import ModelError
from ...files.dates import looks_like_date
from ...files.reader import MissingColumnsError, Source, read_table
from ...files.table import Problems, Reading, Table, header_key
from ...support.arrays import Bools, Ints, offsets, owners
from ...support.memory import require_memory
from ...support.presentation.text import counted, listing, quoted
from .layout import Layout
from .signs import advice_for_headers, warn_of_unused

_MOST_HEADER_ROWS = 4  # below the one that names the arms
_FOOTERS = {"total", "totals", "grand_total", "sum", "average", "mean"}
_NUMBERED = re.compile(r"(\D*?)((?:(?<![\w-])-)?\d+(?:\.\d+)?)(\D*)")
Sources: TypeAlias = "Source | Sequence[Source]"


class Series(NamedTuple):
    """The columns of one measurement in a wide sheet."""

    periods: list[str]
    positions: list[int]


@attrs.frozen(eq=False)
class _Stacked(Table):
    """A wide sheet's columns end to end. Messages name the cell where it stands in the sheet."""

    origins: dict[str, list[str]] = attrs.field(factory=dict)  # each column's headers, by period
    turns: Ints = attrs.field(kw_only=True)  # each row's period among those

    def only(self, rows: Ints | slice) -> Table:
        return attrs.evolve(super().only(rows), turns=self.turns[rows])  # type: ignore[call-arg]

    def flag(self, wrong: Bools, column: str, cause: Callable[[int], str]) -> None:
        """A cell that holds for every period is named once."""
        if len(set(self.origins.get(column, ()))) == 1:
            wrong = wrong & ~pd.Index(np.where(wrong, self.rows, -1)).duplicated()
        super().flag(wrong, column, cause)

    def place(self, row: int, column: str | None = None) -> str:
        if headers := self.origins.get(column or ""):
            column = headers[self.turns[row]]
        return super().place(row, column)


def read_rows(
    given: Sources, layout: Layout, reading: Reading, extra: Sequence[str]
) -> tuple[Table, list[str]]:
    """The log in long form, and notes on how it was read."""
    sources = each_source(given)
    periods: Sequence[str | None] = _periods_in_names(sources) or [None] * len(sources)
    carried = [*layout.arm, *layout.named, *(column for _, column in layout.work), *extra]
    tables, notes = [], []
    for source, period in zip(sources, periods, strict=True):
        try:
            table, remarks = _long_form(source, layout, reading, carried)
        except MissingColumnsError:
            if period is None or "period" in layout.columns:
                raise
            table, remarks = _of_one_period(source, period, layout, reading, carried)
        tables.append(table)
        notes += remarks
    warn_of_unused(tables, layout, carried)
    roles = map(layout.name, ("period", "state", "action", "type"))
    return joined(tables, [*carried, *roles]), list(dict.fromkeys(notes))


def _of_one_period(
    source: Source, period: str, layout: Layout, reading: Reading, carried: Sequence[str]
) -> tuple[Table, list[str]]:
    table = read_table(source, "history", [layout.name("state"), *carried], reading, Problems())
    headers, cells = ["period", *table.headers], [np.full(len(table), period, object), *table.cells]
    note = "The files have no column of periods, so each took the period in its name."
    return attrs.evolve(table, headers=headers, cells=cells), [note]


def _long_form(
    source: Source, layout: Layout, reading: Reading, carried: Sequence[str]
) -> tuple[Table, list[str]]:
    required = [*layout.arm, layout.name("period"), layout.name("state"), *carried]
    try:
        table = read_table(source, "history", required, reading, Problems())
    except MissingColumnsError as error:
        if advice := advice_for_headers(error.headers):
            raise MissingColumnsError(f"{error} {advice}") from None
        lacking = f"{error} Name the log's own columns with --arm, --period and --state."
    else:
        return _below_headers(table, layout)
    try:
        table = read_table(source, "history", layout.arm, reading, Problems())
    except MissingColumnsError:
        raise MissingColumnsError(f"{lacking} A wide sheet needs only --arm.") from None
    for _ in range(_MOST_HEADER_ROWS + 1):
        if all(table.find(name) is not None for name in required):
            return _below_headers(table, layout)
        series = {} if "period" in layout.columns else _series(table.headers)
        if _state_stem(series, table, layout) is not None:
            return _stacked(_below_wide_headers(table, series, layout), series, layout, carried)
        if not len(table) or not _may_be_header(table, layout, required):
            break
        table = _with_next_header(table, required)
    raise MissingColumnsError(lacking)


def _may_be_header(table: Table, layout: Layout, required: Sequence[str]) -> bool:
    """The first row names no arm, or it names what the header leaves out."""
    arm = header_key(table.texts(layout.arm[0])[0])
    below = [str(column[0]) for column in table.cells]
    unnamed = [cell for cell, top in zip(below, table.headers, strict=False) if not top.strip()]
    named = set(map(header_key, below)) & set(map(header_key, required))
    return not arm or bool(named) or bool(_series(unnamed))


def _with_next_header(table: Table, wanted: Sequence[str]) -> Table:
    """A column takes its name from the first row, unless that is blank or its own is `wanted`."""
    keys = set(map(header_key, wanted))
    tops = table.headers + [""] * (len(table.cells) - len(table.headers))
    lows = [str(column[0]) for column in table.cells]
    keys -= set(map(header_key, lows))
    headers = [
        top if header_key(top) in keys or not low.strip() else low
        for top, low in zip(tops, lows, strict=True)
    ]
    rest = table.only(slice(1, None))
    return Table.tidied(
        table.source, headers, rest.cells, rest.rows, table.reading, Problems(), table.delimiter
    )


def _below_headers(table: Table, layout: Layout) -> tuple[Table, list[str]]:
    """Without the further header rows of a long log, such as units or a second language."""
    periods, states = (table.texts(layout.name(role)) for role in ("period", "state"))
    arms = table.texts(layout.arm[0])

    def is_header(row: int) -> bool:
        if re.search(r"\d", periods[row]):
            return False
        return all(not c[row].strip() or (c[row + 1 :] != c[row]).all() for c in (arms, states))

    count = 0
    while count < min(_MOST_HEADER_ROWS, len(table) - 2) and is_header(count):
        count += 1
    notes = [f"Row {row} was taken as part of the header." for row in table.rows[:count]]
    return table.only(slice(count, None)), notes


def _below_wide_headers(table: Table, series: dict[str, Series], layout: Layout) -> Table:
    """Without rows that repeat the periods, or that name no arm and hold no figure."""
    positions = [position for run in series.values() for position in run.positions]
    for _ in range(min(_MOST_HEADER_ROWS, len(table) - 1)):
        cells = [table.cells[position][0].strip() for position in positions]
        arm = header_key(table.texts(layout.arm[0])[0])
        repeats = cells == [table.headers[position] for position in positions]
        translated = repeats and all(len(cell) >= 4 for cell in cells)
        wordy = not arm and not any(re.search(r"\d", cell) for cell in cells)
        if not (translated or wordy or arm == header_key(layout.arm[0])):
            break
        table = table.only(slice(1, None))
    return table


def _above_footer(table: Table, layout: Layout) -> tuple[Table, list[str]]:
    """A last row of totals would pass as an arm."""
    names, end = table.texts(layout.arm[0]), len(table)
    while end > 1 and header_key(names[end - 1]).rstrip(":") in _FOOTERS:
        end -= 1
    notes = [f"Row {row} was taken as a summary, not an arm." for row in table.rows[end:]]
    return table.only(slice(end)), notes


def _series(headers: Sequence[str]) -> dict[str, Series]:
    """Runs of headers that differ only in a number or a date, by the words that they share."""
    found: dict[str, Series] = defaultdict(lambda: Series([], []))
    for position, header in enumerate(" ".join(header.split()) for header in headers):
        if looks_like_date(header):
            stem, period = "", header
        elif numbered := _NUMBERED.fullmatch(header):
            stem, period = _stem(numbered[1] + numbered[3]), numbered[2]
        elif (dated := re.fullmatch(r"(\D+)(\d.*)", header)) and looks_like_date(dated[2]):
            stem, period = _stem(dated[1]), dated[2]
        else:
            continue
        found[stem].periods.append(period)
        found[stem].positions.append(position)
    return {stem: series for stem, series in found.items() if len(series.periods) > 1}


def _stem(words: str) -> str:
    return header_key(words).strip("_.()[]")


def _state_stem(series: dict[str, Series], table: Table, layout: Layout) -> str | None:
    """Which of the `series` holds the states, if this is a wide sheet."""
    if (stem := _stem(layout.name("state"))) in series:
        return stem
    if "state" in layout.columns or table.find("period") is not None:
        return None
    if "" in series:
        return ""
    if table.find("state") is not None:  # a long log that lacks only its period
        return None
    stems = [stem for stem in series if stem != _stem(layout.name("action"))]
    if len(stems) > 1:
        raise ModelError(
            f"{table.source} has several runs of numbered columns: {listing(stems)}. Say which "
            f"holds the states, as in --state {quoted(stems[0])}. For a long log, give --period."
        )
    return stems[0] if stems else None


def _stacked(
    table: Table, series: dict[str, Series], layout: Layout, carried: Sequence[str]
) -> tuple[Table, list[str]]:
    """A column that is not numbered holds for every period."""
    table.require_rows()
    table.warn_of_near_misses(layout.name("type"))
    table, footer = _above_footer(table, layout)
    states = series[_state_stem(series, table, layout) or ""]
    names = dict.fromkeys([*carried, layout.name("type"), layout.name("action")])
    width = len(states.periods)
    require_memory(8 * (len(names) + 16) * width * len(table), f"Reading {table.source}")
    sources = {layout.name("state"): states.positions}
    for name in names:
        if (position := table.find(name)) is not None:
            sources[name] = [position] * width
        elif run := series.get(_stem(name)):
            positions = dict(zip(*run, strict=True))
            sources[name] = [positions.get(period, -1) for period in states.periods]
        elif name in carried:
            raise MissingColumnsError(
                f"{table.source}: no column {quoted(name)}. Its header has "
                f"{listing([header for header in table.headers if header], 24)}."
            )
    cells, headers = [*table.cells, np.full(len(table), "", object)], [*table.headers, ""]
    columns = {
        name: np.column_stack([cells[position] for position in positions]).ravel()
        for name, positions in sources.items()
    }
    origins = {name: [headers[p] for p in positions] for name, positions in sources.items()}
    warn_of_unused([table], layout, [*names, *(h for read in origins.values() for h in read)])
    columns[layout.name("period")] = np.tile(np.array(states.periods, object), len(table))
    origins[layout.name("period")] = read = origins[layout.name("state")]
    stacked = _Stacked(
        *(table.source, list(columns), list(columns.values()), table.rows.repeat(width)),
        *(table.reading, table.problems, table.delimiter, origins),
        turns=np.tile(np.arange(width), len(table)),
    )
    span = f"{counted(width, 'column')} from {quoted(read[0])} to {quoted(read[-1])}"
    return stacked, [f"Read as a wide sheet, with the states in the {span}.", *footer]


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


def _periods_in_names(sources: Sequence[Source]) -> list[str] | None:
    """Each file's year or date, if there are several files and each name holds its own."""
    names = [Path(s).stem if isinstance(s, str | os.PathLike) else "" for s in sources]
    found = [re.findall(r"(?<!\d)(?:19|20)\d\d(?:-\d\d){0,2}(?!\d)", name) for name in names]
    periods = [dates[0] for dates in found if len(dates) == 1]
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
