"""Signs that a log is being misread: it is of another kind, or a column that matters is unused."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import ModelError, warn
from ...files.numbers import reads_as_number
from ...files.table import Table, Texts, header_key
from ...support.presentation.text import quoted
from .history import Pairs
from .labels import goodness
from .layout import Layout

_ENTRIES = {"entry", "tstart", "start", "start_time", "time1", "entry_age", "age_in", "installed"}
_EXITS = {"exit", "tstop", "stop", "end", "stop_time", "end_time", "time2", "exit_age", "age_out"}
_DURATIONS = {"time", "duration", "lifetime", "futime", "survival_time"}
_OUTCOMES = {"event", "status", "failed", "failure", "died", "death", "observed", "fustat"}
_YES_OR_NO = {"0", "1", "true", "false", "yes", "no"}
_NO_ONE_STATE = {"alive", "living", "survived", "censored", "lost", "unknown", "in_service"}
_FEWEST_CHANGES, _NEARLY_ALL = 5, 0.95
_REGISTER = (
    "A list of failures cannot show how often arms do not fail. Get the register of all the arms, "
    "with the years that the list covers. Give it as the history, with --arm, --entry and --exit, "
    "and give the list as --events."
)
_MOST_LABELS = 12  # in a column that says how a row ended
_UNITS = "(arm|unit|item|asset|row|record|case|patient|subject|person|people|obs|observation)s?"


def advice_for_headers(headers: Sequence[str]) -> str:
    """For a table that lacks the columns of a log of visits."""
    keys = {header_key(header): header for header in headers}
    entry, end, duration, outcome = (
        next((keys[key] for key in keys if key in words), None)
        for words in (_ENTRIES, _EXITS, _DURATIONS, _OUTCOMES)
    )
    if outcome and (end or duration):
        named = {"entry": entry, "exit": end or duration, "failed": outcome}
        flags = " ".join(f"--{role} {quoted(name)}" for role, name in named.items() if name)
        return (
            f"If each row is a spell that ended in a failure or not, give {flags}, and --ageing "
            "if the times are ages. For a log of visits, give --arm, --period and --state."
        )
    if outcome and "date" in keys and len(keys) == 3:
        return f"For a log of visits, give --arm, --period and --state. {_REGISTER}"
    return ""


def check_visits(table: Table, layout: Layout, states: Sequence[str], pairs: Pairs) -> None:
    """Refuse, or warn of, a log that seems to be of another kind."""
    keys = set(map(header_key, table.headers))
    spell_ends = keys & _ENTRIES and keys & (_EXITS | _DURATIONS)
    if spell_ends and {state.casefold() for state in states} <= _YES_OR_NO:
        advice = advice_for_headers([layout.name("state"), *table.headers])
        warn(f"{table.source}: Read as visits, spells lose their first failures. {advice}")
    elif not layout.changes and _only_changes(pairs):
        warn(
            f"{table.source}: Nearly every row differs from its arm's row before. If a row is "
            "dated when its state "
            "began, give --changes. Read as visits, such a log makes arms change far too fast.",
        )
    left = set(pairs.start.tolist()) if _NO_ONE_STATE & set(map(header_key, states)) else None
    for code, state in enumerate(states):
        if left is not None and header_key(state) in _NO_ONE_STATE and code not in left:
            others = [states[other] for other in sorted(left)]
            warn(
                f"{table.source}: {quoted(state)} is taken as a state that no arm leaves. If it "
                "stands for one of "
                f"the others, give --either {quoted(f'{state}=' + ','.join(others))}.",
            )


def require_some_change(states: Sequence[str], pairs: Pairs) -> None:
    """A log of one state may be a list of failures."""
    if len(states) > 1:
        return
    same = f"Every row of the log has the state {quoted(states[0])}, so nothing is seen to change."
    if (word := goodness(states[0])) == 0 or (word is None and np.ptp(pairs.gap) > 2):
        raise ModelError(f"{same} {_REGISTER}")
    warn(same)


def _only_changes(pairs: Pairs) -> bool:
    """At uneven gaps, and leaving out each arm's last row, which may only end its follow-up."""
    inner = np.append(np.diff(pairs.arm) == 0, False)
    changed = (pairs.start != pairs.end)[inner]
    uneven = len(np.unique(pairs.gap[inner][:1000])) > 3
    return bool(uneven and len(changed) >= _FEWEST_CHANGES and changed.mean() >= _NEARLY_ALL)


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
