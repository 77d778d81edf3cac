"""Named scenarios on disk: a JSON file for each, which points to a folder of its results.

Results are written to a new folder, and the JSON file is replaced last. So a job that fails or is
cancelled leaves the scenario as it was.
"""

import hashlib
import json
import re
import secrets
import shutil
import time
from pathlib import Path
from typing import Any

import wcmdp_model as wm

from .changes import Changes

VERSION = 1
_RESULTS = re.compile(r"results-\w+")


class Scenarios:
    """`stamp` identifies the model. A scenario that was solved for another one is stale."""

    def __init__(self, folder: Path, stamp: str) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise wm.SettingError(
                f"Scenarios cannot be kept in {folder}: {error.strerror}. Give another folder, "
                "with --scenarios."
            ) from None
        self._folder, self._stamp = folder, stamp

    def all(self) -> tuple[list[dict[str, Any]], list[str]]:
        """The scenarios, oldest first; and the files that cannot be read, which are left alone."""
        found = {path.name: self.get(path.stem) for path in self._folder.glob("*.json")}
        scenarios = sorted(filter(None, found.values()), key=lambda own: own["made"])
        return scenarios, [name for name, own in found.items() if own is None]

    def get(self, key: str) -> dict[str, Any] | None:
        try:
            stored = json.loads((self._folder / f"{key}.json").read_text("utf-8"))
            known = {"name": str, "changes": dict, "summary": dict, "made": float, "results": str}
            if stored["version"] != VERSION or key != key_of(stored["name"]):
                return None
            whole = all(isinstance(stored[name], kind) for name, kind in known.items())
            if not (whole and _RESULTS.fullmatch(stored["results"])):
                return None
            return {**stored, "key": key, "stale": stored["stamp"] != self._stamp}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return None

    def results(self, scenario: dict[str, Any]) -> Path:
        return self._folder / str(scenario["results"])

    def new_results(self) -> Path:
        """An empty folder. One from `mkdtemp` would be closed to those who share the scenarios."""
        (results := self._folder / f"results-{secrets.token_hex(8)}").mkdir()
        return results

    def keep(self, name: str, changes: Changes, summary: dict[str, Any], results: Path) -> str:
        earlier = self.get(key := key_of(name))
        stored = {"version": VERSION, "name": name, "changes": changes, "summary": summary}
        made = earlier["made"] if earlier else time.time()
        stored |= {"stamp": self._stamp, "made": made, "results": results.name}
        draft = results / "scenario.json"
        draft.write_text(json.dumps(stored), "utf-8")
        draft.replace(self._folder / f"{key}.json")
        if earlier:
            shutil.rmtree(self.results(earlier), ignore_errors=True)
        return key

    def delete(self, scenario: dict[str, Any]) -> None:
        (self._folder / f"{scenario['key']}.json").unlink()
        shutil.rmtree(self.results(scenario), ignore_errors=True)


def key_of(name: str) -> str:
    """A name is the user's text, so it is never part of a path."""
    return hashlib.sha256(name.encode("utf-8", "replace")).hexdigest()[:16]
