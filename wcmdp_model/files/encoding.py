"""Work out how a text file was encoded."""

import codecs
import re
import warnings
from pathlib import Path

from ..errors import ModelError, SettingError, WcmdpWarning
from ..support.presentation.text import printable, quoted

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
