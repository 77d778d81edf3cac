"""Signs that a log is not one of visits, and would mislead if it were read as one."""

from collections.abc import Sequence

import numpy as np

from ...errors import ModelError, warn
from ...files.table import Table, header_key
from ...support.presentation.text import quoted
from .labels import goodness
from .layout import Layout
from .pairs import Pairs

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
