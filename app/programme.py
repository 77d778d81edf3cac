"""A scenario's programme: kept on disk, and read a page or an arm at a time."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wcmdp_model as wm

from .columns import Columns, write_columns

PAGE = 50
_ARM, _STEP, _CHANCE = 0, 1, 3  # columns of the programme
_NOT_DETAILS = {"action", "reason", "committed"}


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
    lists = {own: json.dumps(list(map(str, own))) for own in set(flat.labels.actions)}
    actions = np.array([lists[own] for own in flat.labels.actions], object)[types]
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
    work, arms, own = Columns(folder / "work"), Columns(folder / "arms"), slice(number, number + 1)
    if not (found := arms.rows(own)):
        return None
    cells = dict(zip(arms.names, found[0], strict=True))
    rows = np.flatnonzero(work.numbers(_ARM) == number)
    return {
        "name": cells["arm"],
        "details": [(arms.names[column], found[0][column]) for column in _details(arms)[1:]],
        "action": cells["action"],
        "reason": cells["reason"],
        "actions": json.loads(Columns(folder / "actions").cells(0, own)[0]),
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
