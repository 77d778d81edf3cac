"""What the user has in hand: the place in the app, drafts of scenarios, and today's file.

They are on disk, since a browser's own storage is lost when the port changes at a restart.
"""

import re
import secrets
import shutil
import threading
from pathlib import Path

from .changes import is_well_formed
from .scenarios import Record, read_record, write_record

VERSION = 1
_UPLOAD = re.compile(r"today-\w+")
_TODAY = {"folder": str, "name": str, "options": dict}


class Desk:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._latest: dict[str, float] = {}

    def place(self) -> Record:
        """The open scenario, tab, search and page, as the page last sent them."""
        return self._read("place") or {}

    def keep_place(self, place: Record, sent: float | None = None) -> None:
        self._write("place", place, sent)

    def draft(self, key: str) -> Record | None:
        """The `name` and `changes` that were entered under a scenario, and not yet solved."""
        draft = self._read(f"draft-{key}")
        whole = (
            draft and isinstance(draft.get("name"), str) and is_well_formed(draft.get("changes"))
        )
        return draft if whole else None

    def keep_draft(self, key: str, draft: Record | None, sent: float | None = None) -> None:
        """None discards the draft."""
        self._write(f"draft-{key}", draft, sent)

    def today(self) -> Record | None:
        """Today's file: its `name`, the `folder` that holds it, and the `options` to read it."""
        today = self._read("today")
        if not (today and all(isinstance(today.get(key), kind) for key, kind in _TODAY.items())):
            return None
        return today if _UPLOAD.fullmatch(today["folder"]) and self.upload(today).exists() else None

    def upload(self, today: Record) -> Path:
        """Where today's file is. The user's name for it is never part of a path."""
        return self._folder / str(today["folder"]) / f"today{Path(today['name']).suffix.lower()}"

    def new_today(self, name: str, options: Record) -> Record:
        """A record with an empty folder. It counts only once it is given to `keep_today`."""
        today: Record = {
            "folder": f"today-{secrets.token_hex(8)}",
            "name": name,
            "options": options,
        }
        self.upload(today).parent.mkdir(parents=True)
        return today

    def keep_today(self, today: Record | None) -> None:
        """None forgets today's file. Any earlier file is deleted."""
        self._write("today", today)
        for folder in self._folder.glob("today-*"):
            if not (today and folder.name == today["folder"]):
                shutil.rmtree(folder, ignore_errors=True)

    def _read(self, name: str) -> Record | None:
        record = read_record(self._folder / f"{name}.json")
        return record if record and record.pop("version", None) == VERSION else None

    def _write(self, name: str, record: Record | None, sent: float | None = None) -> None:
        """Requests may overtake each other, so one that was `sent` before the last is ignored."""
        with self._lock:
            if sent is not None:
                if sent < self._latest.get(name, sent):
                    return
                self._latest[name] = sent
            if record is None:
                (self._folder / f"{name}.json").unlink(missing_ok=True)
            else:
                self._folder.mkdir(exist_ok=True)
                write_record(self._folder / f"{name}.json", record | {"version": VERSION})
