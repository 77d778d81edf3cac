"""Columns that a fit did not read, though their names suggest that they would change it."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from ...errors import warn
from ...files.numbers import reads_as_number
from ...files.table import Table, Texts, header_key
from ...support.presentation.text import quoted
from .layout import Layout

_MOST_LABELS = 12  # in a column that says how a row ended
_UNITS = "(arm|unit|item|asset|row|record|case|patient|subject|person|people|obs|observation)s?"


class _Meaning(NamedTuple):
    """What a column may hold. In the advice, {0} is its name."""

    header: str  # a pattern for the words of its header, with _ between them
    for_readings: str
    for_spells: str


def _with_word(words: str) -> str:
    return rf"(.*_)?({words})(_.*)?"


_COUNT_ADVICE = "If a row stands for that many arms, give --count {0}."
_COUNT = _Meaning(
    r"n|num|number|qty|quantity|copies|multiplicity|counts?|cnt|freq|frequency|weights?|wt|wgt"
    rf"|(case|sample|sampling|survey|freq|frequency|row)_?(weight|wt|wgt)s?|[fp]weight"
    rf"|{_UNITS}_count|(n|no|num|number|count)_(of_)?{_UNITS}|units|how_many",
    _COUNT_ADVICE,
    _COUNT_ADVICE,
)
_ENDING = _Meaning(
    _with_word(
        "fail|fails|failed|failures?|broke|broken|breakdown|death|dead|died|deceased"
        "|cens|censor|censored|censoring"
    )
    + "|((vital|event|final|end)_)?(status|outcome)|events?(_(flag|type|observed))?|fustat",
    "If it marks the rows where an arm failed, give --failed {0}, with 1 for a failure.",
    "If it says which spells ended in a failure, give --failed {0}, with 1 for a failure.",
)
_ACTION = _Meaning(
    _with_word(
        "actions?|treatments?|treated|treat|trt|interventions?|repairs?|repaired|replaced"
        "|replacement|maintenance|maintained|serviced|overhaul|overhauled|called|contacted"
    )
    + "|calls?|work|works|therapy",
    "If it says what was done, give --action {0}, or --work {0} if it holds the dates of works.",
    "If it says what was done in each spell, give --action {0}.",
)
_ENTRY = _Meaning(
    "(entry|start)(_(age|time|date))?|tstart|time1|age_(in|at_entry)",
    "",
    "If it says when the watch on each spell began, give --entry {0}.",
)


def warn_of_unused(tables: Sequence[Table], layout: Layout, carried: Iterable[str]) -> None:
    """Name each column that seems to matter, and is neither `carried` nor given a role."""
    roles = ("action", "type") if layout.spells else ("period", "state", "action", "type")
    named = [name for names in layout.columns.values() for name in names]
    used = set(map(header_key, [*carried, *named, *layout.arm, *map(layout.name, roles)]))
    columns = ((t, *column) for t in tables for column in zip(t.headers, t.cells, strict=False))
    for table, header, cells in columns:
        series = re.sub(r"\d+", "#", header_key(header))  # a wide sheet's run is named once
        meaning = None if {header_key(header), series} & used else _meaning_of(header, cells)
        if meaning is None or (meaning is _ENTRY and "entry" in layout.columns):
            continue
        if advice := meaning.for_spells if layout.spells else meaning.for_readings:
            name = quoted(header)
            used.add(series)
            warn(
                f"{table.source}: the column {name} was not used. {advice.format(name)} If it "
                f"does not matter to the fit, give --keep {name}."
            )


def _meaning_of(header: str, cells: Texts) -> _Meaning | None:
    """What the header suggests, if the cells could mean that and would make a difference."""
    words = "_".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", header).casefold()))
    meanings = _COUNT, _ENDING, _ACTION, _ENTRY
    meaning = next((each for each in meanings if re.fullmatch(each.header, words)), None)
    if meaning is None:
        return None
    texts = {text.strip() for text in pd.unique(cells)}
    filled = texts - {""}
    if meaning is _COUNT:
        matters = bool(filled - {"1", "1.0"}) and any(map(reads_as_number, filled))
    elif meaning is _ENTRY:
        matters = bool(filled - {"0", "0.0"})
    elif meaning is _ENDING:
        matters = len(texts) > 1 and (len(filled) <= _MOST_LABELS or "" in texts)
    else:
        matters = len(texts) > 1
    return meaning if matters else None
