"""The small JSON files in which the app keeps its state."""

import json
import os
import secrets
from pathlib import Path
from typing import Any, TypeAlias

Record: TypeAlias = dict[str, Any]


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
