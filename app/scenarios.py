"""Named scenarios on disk: a JSON file for each, which points to a folder of its results.

Results are written to a new folder, and the JSON file is replaced last. So a job that fails or is
cancelled leaves the scenario as it was.
"""

import hashlib
import itertools
import json
import os
import re
import secrets
import shutil
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import wcmdp_model as wm

from .changes import Changes, changed, is_well_formed

VERSION = 2
BASE = "As modelled"  # the scenario with no changes
PLAN, RUNS = "plan", "runs.npz"  # files among the results
_RESULTS = re.compile(r"results-\w+")
_FIELDS = {"name": str, "summary": dict, "made": float, "results": str, "stamp": str}

Record: TypeAlias = dict[str, Any]


class Identity(NamedTuple):
    """How a model is recognised. A `stamp` is quick, but may change with the library."""

    stamp: str
    alike: Callable[[wm.Model, wm.Model], bool]


class Scenarios:
    """A scenario that was solved for another model than `model` is stale."""

    def __init__(self, folder: Path, model: wm.Model, identity: Identity) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise wm.SettingError(
                f"Scenarios cannot be kept in {folder}: {error.strerror}. Give another folder, "
                "with --scenarios."
            ) from None
        self._folder, self._model, self._identity = folder, model, identity
        self._current_stamps = {identity.stamp}
        kept, _ = self.all()
        for stamp in {scenario["stamp"] for scenario in kept if scenario["stale"]}:
            if all(self._still_holds(each) for each in kept if each["stamp"] == stamp):
                self._current_stamps.add(stamp)

    def all(self) -> tuple[list[Record], list[str]]:
        """The scenarios, oldest first; and the files that cannot be read, which are left alone."""
        found = {path.name: self.get(path.stem) for path in self._folder.glob("*.json")}
        scenarios = sorted(filter(None, found.values()), key=lambda scenario: scenario["made"])
        return scenarios, [name for name, scenario in found.items() if scenario is None]

    def get(self, key: str) -> Record | None:
        """The scenario, in the current version's form; or None if it cannot be read."""
        stored = read_record(self._folder / f"{key}.json")
        if not (stored and _is_whole(stored) and key == key_of(stored["name"])):
            return None
        if stored["version"] == 1:
            stored = _from_version_1(stored, self._model)
        return stored | {"key": key, "stale": stored["stamp"] not in self._current_stamps}

    def has(self, name: str) -> bool:
        """Whether a scenario of this name is kept, even one that cannot be read."""
        return (self._folder / f"{key_of(name)}.json").exists()

    def free_name(self) -> str:
        names = (f"Scenario {count}" for count in itertools.count(1))
        return next(itertools.filterfalse(self.has, names))

    def results(self, scenario: Record) -> Path:
        return self._folder / str(scenario["results"])

    def new_results(self) -> Path:
        """An empty folder. One from `mkdtemp` would be closed to those who share the scenarios."""
        (results := self._folder / f"results-{secrets.token_hex(8)}").mkdir()
        return results

    def keep(self, name: str, changes: Changes, summary: Record, results: Path) -> str:
        """Save the scenario, in place of any of that name. Returns its key."""
        earlier = self.get(key := key_of(name))
        stored = {"version": VERSION, "name": name, "changes": changes, "summary": summary}
        made = earlier["made"] if earlier else time.time()
        stored |= {"stamp": self._identity.stamp, "made": made, "results": results.name}
        write_record(self._folder / f"{key}.json", stored)
        if earlier:
            shutil.rmtree(self.results(earlier), ignore_errors=True)
        return key

    def delete(self, scenario: Record) -> None:
        (self._folder / f"{scenario['key']}.json").unlink()
        shutil.rmtree(self.results(scenario), ignore_errors=True)

    def _still_holds(self, scenario: Record) -> bool:
        """Whether the scenario's plan is for the model that its changes would give today."""
        try:
            with warnings.catch_warnings(action="ignore"):
                solved = wm.load_plan(self.results(scenario) / PLAN).solution.model
                return self._identity.alike(solved, changed(self._model, scenario["changes"]))
        except (wm.WcmdpError, OSError):
            return False


def key_of(name: str) -> str:
    """A name is the user's text, so it is never part of a path."""
    return hashlib.sha256(name.encode("utf-8", "replace")).hexdigest()[:16]


def _is_whole(stored: Record) -> bool:
    return (
        stored.get("version") in (1, VERSION)
        and all(isinstance(stored.get(name), kind) for name, kind in _FIELDS.items())
        and is_well_formed(stored.get("changes"))
        and bool(_RESULTS.fullmatch(stored["results"]))
    )


def _from_version_1(stored: Record, model: wm.Model) -> Record:
    """Version 1 solved a target with the name of one of the model's as that one, states and all."""
    names = {target.name for target in model.targets}
    for target in stored["changes"].get("targets", ()):
        if target["name"] in names:
            target.pop("states", None)
    return stored | {"version": VERSION}


def read_record(path: Path) -> Record | None:
    """The file's object, or None if the file is missing or damaged."""
    try:
        record = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def write_record(path: Path, record: Record) -> None:
    """Replace the file whole, or leave it as it was."""
    part = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with part.open("x", encoding="utf-8") as file:
            json.dump(record, file)
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
