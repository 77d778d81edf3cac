"""Keep a label as text in a spreadsheet, and get the same label back.

A leading apostrophe marks a label that a spreadsheet would take for a formula, or that reading
would change. In a marked label, some characters are spelt out as UTF-8 bytes, \\xNN: those that a
workbook cannot hold, and a separator with a formula behind it. Quotation marks would not protect
`a;=1+1`, since a spreadsheet that splits on semicolons sees them in the middle of a cell.

The reader takes the mark off only where the writer would have put it on.
"""

import re
import unicodedata
from collections.abc import Sequence

_PLAIN_NEGATIVE = re.compile(r"-\d+(\.\d+)?")
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f]|\\(?=x[0-9a-f]{2})")
_NOT_XML = r"[\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"  # Excel reads _x0041_ as A
_BEFORE_FORMULA = r'[;\t|\n](?=[ \xa0"]*[-=+@])'
_SPELT_IN_SHEET = re.compile(f"{_UNSAFE.pattern}|{_NOT_XML}")
_SPELT_IN_CSV = re.compile(f"{_SPELT_IN_SHEET.pattern}|{_BEFORE_FORMULA}")
_SPELT_OUT = re.compile(r"(?:\\x[0-9a-f]{2})+")
_SUSPECTS = [  # in lines of text; each search is quick alone, and slow as one of several branches
    re.compile(r"[\x00-\x09\x0b-\x1f\\;|\xa0\ud800-\udfff\ufffe\uffff]"),
    re.compile(r"_x"),
    re.compile(r"\n(?:[-=+@'\s]|(?<=\s\n))"),
]


def all_plain(texts: Sequence[str], without: str = "") -> bool:
    """A quick sieve: none is blank, and neither `escape` nor `unescape` changes any.

    They must also be `without` some further characters.
    """
    lines = "\n" + "\n".join(texts) + "\n"
    return (
        lines.count("\n") == len(texts) + 1
        and not any(character in lines for character in without)
        and unicodedata.is_normalized("NFC", lines)
        and not any(suspect.search(lines) for suspect in _SUSPECTS)
    )


def trimmed(text: str) -> str:
    """Without stray or no-break spaces, and with accents in their composed form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return text.strip()


def _needs_mark(text: str, formulas: bool = True) -> bool:
    bare = text.lstrip("'")
    if not bare or bare != trimmed(bare) or _UNSAFE.search(bare):
        return True
    looks_like_formula = bare[0] in "=+-@" and not _PLAIN_NEGATIVE.fullmatch(bare)
    return looks_like_formula and (formulas or bare != text)


def escape(text: str, formulas: bool = True) -> str:
    """Without `formulas`, for a format that has its own way to say that a cell is text."""
    spelt = (_SPELT_IN_CSV if formulas else _SPELT_IN_SHEET).sub(_spell, text)
    return "'" + spelt if spelt != text or _needs_mark(text, formulas) else text


def verbatim(text: str, formulas: bool = True) -> str:
    """As `escape`, but stray spaces alone get no mark, so that other programs can match it."""
    inner = trimmed(text)
    harmless = inner and escape(inner, formulas) == inner and not _SPELT_IN_CSV.search(text)
    return text if harmless and "\t" not in text else escape(text, formulas)


def unescape(cell: str) -> str:
    if cell.startswith("'"):
        text = _SPELT_OUT.sub(_unspell, cell[1:])
        if _needs_mark(text) or cell in (escape(text), escape(text, formulas=False)):
            return text
    return trimmed(cell)


def _spell(found: re.Match[str]) -> str:
    return "".join(f"\\x{byte:02x}" for byte in found[0].encode("utf-8", "surrogatepass"))


def _unspell(found: re.Match[str]) -> str:
    spelt = bytes.fromhex(found[0].replace("\\x", ""))
    try:
        return spelt.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        return spelt.decode("latin-1")
