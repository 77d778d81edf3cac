"""What a text file does not say of itself: its encoding, and columns that only spaces part.

Instruments and statistics packages write such columns. Where they line up, a cell is known by its
place, so it may be blank or hold several words. Where they do not, every line must have one cell
for each header.
"""

import codecs
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, SettingError, WcmdpWarning
from ..support.memory import require_memory
from ..support.presentation.text import counted, printable, quoted
from .table import Texts, header_key

_CHUNK = 1 << 22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    f"cp{page}" for page in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)
]
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][¡-©«¬®-³¶-¹»-¿][A-Za-z]")

_QUOTED = r'"(?:[^"]|"")*"(?!\S)'
_WORD = re.compile(rf"{_QUOTED}|\S+")
_PHRASE = re.compile(rf"{_QUOTED}|\S+(?: \S+)*")  # single spaces stay within a cell
_RULE = re.compile(r"\s*[-=_]{3}[-=_+\s]*")


class GuessedEncoding(WcmdpWarning):
    """It concerns this reading of the file, so a fitted model does not carry it."""


def encoding_of(path: Path, given: str | None) -> str:
    """The file's own mark, or else the `given` encoding, UTF-8, or a guess with a warning."""
    with path.open("rb") as file:
        head = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if not marked and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        "".encode(given or "utf-8")
    except LookupError:
        raise SettingError(f"Unknown encoding {quoted(given)}. Try utf-8 or cp1252.") from None
    for encoding in [marked] if marked else ["utf-8", given or ""]:
        try:
            line = _first_nul(path, encoding := encoding or _guess(path))
        except UnicodeError:
            advice = ". Save it as CSV UTF-8"
            continue
        if line is None:
            return encoding
        advice = f": line {line:,} holds a NUL character. Delete that, save it as CSV UTF-8"
        if not given:  # no code page would take the NUL away
            break
    raise ModelError(f"{printable(path)} is not text in {encoding}{advice}, or give --encoding.")


def _first_nul(path: Path, encoding: str) -> int | None:
    """The line of the first NUL character, which no table holds."""
    line = 1
    with path.open(encoding=encoding) as file:
        for chunk in iter(lambda: file.read(_CHUNK), ""):
            before, nul, _ = chunk.partition("\0")
            line += before.count("\n")
            if nul:
                return line
    return None


def _guess(path: Path) -> str:
    """Windows' western code page, unless the words look wrong in it."""
    from charset_normalizer import from_bytes

    lines: list[bytes] = []
    with path.open("rb") as file:
        while len(lines) < 2000 and (batch := file.readlines(_CHUNK)):
            lines += [line[:1000] for line in batch if not line.isascii()]
    sample, encoding = b"".join(lines[:2000]), "cp1252"
    mixed = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", mixed)) > 2 * mixed.count("\ufffd") > 0:
        line = next(line for line in mixed.splitlines() if "\ufffd" in line)
        raise ModelError(
            f"{printable(path)} is UTF-8 but for a stray byte, in the line {quoted(line[:80])}. "
            "Mend that line, or give --encoding."
        )
    western = sample.decode(encoding, "replace")
    if "\ufffd" in western or _NOT_WESTERN.search(western):
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    if word := re.search(r"\w*[^\x00-\x7f]\w*", sample.decode(encoding, "replace")):
        warnings.warn(
            f"{printable(path)} is not UTF-8. It was read as {encoding}, which gives "
            f"{quoted(word[0][:40])}. If that is wrong, give --encoding.",
            GuessedEncoding,
            stacklevel=2,
        )
    return encoding


class Split(NamedTuple):
    headers: list[str]
    cells: list[Texts]  # by column


def could_be_header(line: str, required: Sequence[str]) -> bool:
    """Whether the line has several words, with each of the `required` names among them."""
    words = "_" + header_key(line.replace('"', " ")) + "_"
    parted = len(line.split()) > 1 and ("  " in line or not re.search("[,;|]", line))
    return parted and all(f"_{header_key(name)}_" in words for name in required)


def header_cells(line: str) -> list[str]:
    return _cells(line, _PHRASE if "  " in line.strip() else _WORD)


def split_at_spaces(
    source: str, lines: Sequence[str], header_row: int, required: Sequence[str]
) -> Split | None:
    """The columns of `lines`, which begin with the header. None if it lacks a `required` one."""
    spaced = (line.replace("\xa0", " ").expandtabs().rstrip() for line in lines)
    lines = ["" if _RULE.fullmatch(line) else line for line in spaced]
    wanted = set(map(header_key, required))

    def has_required(headers: Sequence[str]) -> bool:
        return len(headers) > 1 and wanted <= set(map(header_key, headers))

    patterns = [each for each in (_PHRASE, _WORD) if has_required(_cells(lines[0], each))]
    splits = [*_by_place(source, lines), *(s for each in patterns for s in _by_count(lines, each))]
    fewest = len(_cells(lines[0], _PHRASE))
    if usable := [s for s in splits if has_required(s.headers) and len(s.headers) >= fewest]:
        return max(usable, key=lambda split: len(split.headers))
    if not patterns:
        return None
    counts = [len(_cells(line, patterns[0])) for line in lines]
    row = next(row for row, count in enumerate(counts) if count not in (0, counts[0]))
    raise ModelError(
        f"{source}, row {header_row + row}: spaces part it into {counted(counts[row], 'cell')}, "
        f"and the header into {counts[0]}. Line the columns up, or put quotation marks around "
        "cells that are blank or hold spaces, or save the table as CSV."
    )


def _cells(line: str, pattern: re.Pattern[str]) -> list[str]:
    cells = pattern.findall(line)
    return list(map(_unquoted, cells)) if '"' in line else cells


def _unquoted(cell: str) -> str:
    return (
        cell[1:-1].replace('""', '"') if cell[:1] == '"' and re.fullmatch(_QUOTED, cell) else cell
    )


def _by_count(lines: Sequence[str], pattern: re.Pattern[str]) -> Iterator[Split]:
    """The split, if every line has a cell for each header. R puts a row's number before those."""
    headers, *rows = (_cells(line, pattern) for line in lines)
    filled, width = [row for row in rows if row], len(headers)
    numbered = all(len(row) == width + 1 and row[0].isdigit() for row in filled)
    numbered = numbered and len({row[0] for row in filled}) == len(filled)
    if numbered or all(len(row) == width for row in filled):
        grid = np.array([row[-width:] or [""] * width for row in rows], object)
        yield Split(headers, list(grid.reshape(-1, width).T))


def _by_place(source: str, lines: Sequence[str]) -> Iterator[Split]:
    """The split at the places where every line has a space, unless that leaves columns joined."""
    require_memory(6 * len(lines) * max(map(len, lines)), f"Reading {source}")
    characters = np.array(lines, str).view(np.uint32).reshape(len(lines), -1)
    inked = characters > ord(" ")
    in_header, in_body = inked[0], np.logical_or.reduce(inked[1:])
    edges = np.flatnonzero(np.diff(in_header | in_body, prepend=False, append=False))
    spans: list[slice] = []
    for start, stop in edges.reshape(-1, 2).tolist():
        span = slice(start, stop)
        whole = all(ink[part].any() for ink in (in_header, in_body) for part in (span, *spans[-1:]))
        row_numbers = len(spans) == 1 and not in_header[spans[0]].any() and in_body[span].any()
        if spans and start - spans[-1].stop == 1 and not (whole or row_numbers):
            span = slice(spans.pop().start, stop)  # a further word of a header, or of its cells
        spans.append(span)
    headers = [_unquoted(lines[0][span].strip()) for span in spans]
    if all(headers[1:]):
        columns = ([_unquoted(line[span].strip()) for line in lines[1:]] for span in spans)
        yield Split(headers, [np.array(column, object) for column in columns])
