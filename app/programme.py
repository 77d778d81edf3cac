"""A scenario's programme in SQLite, so that a page of it takes the same time at any size."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wcmdp_model as wm

PAGE = 50
_FILE = "programme.sqlite"
_NOT_SEARCHED = {"action", "reason", "advantage", "committed", "trial"}


@contextlib.contextmanager
def _opened(folder: Path, mode: str = "ro") -> Iterator[sqlite3.Connection]:
    address = f"{(folder / _FILE).resolve().as_uri()}?mode={mode}"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database, database:
        yield database


def store(folder: Path, model: wm.Model, work: pd.DataFrame, today: pd.DataFrame) -> None:
    """`today` is the work list, with reasons, for the states that the arms begin in.

    Columns are numbered, since their names are the user's own text.
    """
    flat, names = model.flat, pd.Index(list(map(str, model.flat.arm_names())))
    today = today.iloc[pd.Index(today["arm"]).get_indexer(names)]
    details = [c for c in today if c not in _NOT_SEARCHED and today[c].dtype.kind not in "fi"]
    cells = list(zip(*(today[column].astype(str).tolist() for column in details), strict=True))
    actions = [json.dumps(list(map(str, own))) for own in flat.labels.actions]
    arms = zip(
        ("\n".join(own).casefold() for own in cells),
        map(json.dumps, cells),
        today["action"],
        today["reason"],
        np.array(actions, object)[flat.arm_types],
        strict=True,
    )
    columns = [own if own.dtype.kind in "fi" else own.astype(str) for _, own in work.items()]
    places = names.get_indexer(pd.Index(columns[0]))
    about = {"columns": list(work), "details": details, "attrs": work.attrs}
    numbered = ", ".join(f"c{k}" for k in range(len(columns)))
    with _opened(folder, "rwc") as database:
        database.execute("PRAGMA journal_mode = OFF")  # the folder counts only once it is whole
        database.execute("CREATE TABLE about (text)")
        database.execute("INSERT INTO about VALUES (?)", [json.dumps(about)])
        database.execute("CREATE TABLE arms (text, details, action, reason, actions)")
        database.executemany("INSERT INTO arms VALUES (?, ?, ?, ?, ?)", arms)
        database.execute(f"CREATE TABLE work (arm, {numbered})")
        database.executemany(
            f"INSERT INTO work VALUES (?{', ?' * len(columns)})",
            zip((places + 1).tolist(), *(own.tolist() for own in columns), strict=True),
        )
        database.execute("CREATE INDEX by_arm ON work (arm)")
        database.execute("CREATE INDEX by_step ON work (c1)")


def whole(folder: Path) -> pd.DataFrame:
    """As `wm.programme` gave it, with its labels as text."""
    with _opened(folder) as database:
        about = _about(database)
        rows = [row[1:] for row in database.execute("SELECT * FROM work ORDER BY rowid")]
    table = pd.DataFrame(rows, columns=about["columns"])
    table.attrs = about["attrs"]
    return table


def page(folder: Path, search: str, step: int | None, after: int) -> dict[str, Any]:
    """The rows that follow row `after`. A search also lists arms that have no likely work."""
    tests, values = (
        ["work.rowid > :after"],
        {"after": after, "step": step, "text": search.casefold()},
    )
    tests += ["c1 = :step"] * (step is not None)
    tests += ["arm IN (SELECT rowid FROM arms WHERE instr(text, :text))"] * bool(search)
    query = f"SELECT rowid, * FROM work WHERE {' AND '.join(tests)} ORDER BY rowid LIMIT {PAGE + 1}"
    unserved = (
        "SELECT rowid, details FROM arms WHERE instr(text, :text) AND NOT EXISTS "
        f"(SELECT 1 FROM work WHERE arm = arms.rowid) LIMIT {PAGE}"
    )
    with _opened(folder) as database:
        rows, columns = database.execute(query, values).fetchall(), _about(database)["columns"]
        others = database.execute(unserved, values).fetchall() if search and not after else []
    return {
        "columns": columns,
        "rows": [{"arm": row[1], "cells": row[2:]} for row in rows[:PAGE]],
        "next": rows[PAGE - 1][0] if len(rows) > PAGE else None,
        "unserved": [{"arm": number, "name": json.loads(own)[0]} for number, own in others],
    }


def arm(folder: Path, number: int) -> dict[str, Any] | None:
    with _opened(folder) as database:
        found = database.execute("SELECT * FROM arms WHERE rowid = ?", [number]).fetchone()
        if found is None:
            return None
        work = database.execute("SELECT c1, c2, c3 FROM work WHERE arm = ?", [number]).fetchall()
        details = list(zip(_about(database)["details"], json.loads(found[1]), strict=True))
    _, _, action, reason, actions = found
    about = {"action": action, "reason": reason, "actions": json.loads(actions)}
    return {"name": details[0][1], "details": details[1:], "work": work, **about}


def _about(database: sqlite3.Connection) -> Any:
    return json.loads(database.execute("SELECT text FROM about").fetchone()[0])
