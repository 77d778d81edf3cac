"""Checksums of the tables that a fit wrote, by which a later fit knows what a user has edited."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

CHECKSUMS = "checksums.txt"
_TITLE = "# The tables as `wcmdp fit` wrote them. It does not replace one that differs."


def checksums_of(contents: Mapping[Path, bytes]) -> bytes:
    lines = [_TITLE, *(_line(path, content) for path, content in contents.items()), ""]
    return "\n".join(lines).encode()


def has_checksums(folder: Path) -> bool:
    return _lines(folder)[:1] == [_TITLE]


def is_unedited(path: Path) -> bool:
    return _line(path, path.read_bytes()) in _lines(path.parent)


def _lines(folder: Path) -> list[str]:
    path = folder / CHECKSUMS
    return path.read_text("utf-8", "replace").splitlines() if path.is_file() else []


def _line(path: Path, content: bytes) -> str:
    """Line ends do not count, since version control may change them."""
    digest = hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
    return f"{digest}  {path.name.casefold()}"
