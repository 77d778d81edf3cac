"""Numbers as people type them: 0,5 and 1.234,5 and 12 % and $ 3."""

import re

import numpy as np
import pandas as pd

from ..support.arrays import Floats
from ..support.presentation.text import quoted
from .table import Table, Texts, Typed, header_key

_NOISE = re.compile(r"^[$€£¥]|(?<=^[-+])[$€£¥]|[$€£¥]$|(?<=\d)[\s'’](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{3}})+)(\{mark}\d*)?([eE][-+]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}
_MINUS_INFINITY = re.compile(r"\s*'?[-−](inf|infinity|∞)\s*", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"\.\d{3}\s*$")
_LABELS = {"arm", "type", "state", "action", "next_state", "budget"}


def numbers(
    table: Table, name: str, blank: float | None = None, minus_infinity: bool = False
) -> Floats:
    """Finite numbers, and -inf if allowed. Empty cells are `blank`, or else a problem."""
    texts = table.texts(name)
    if table.reading.decimal != "," and (plain := _plain(texts)) is not None:
        return plain
    typed = np.array([isinstance(text, Typed) for text in texts.tolist()], bool)
    codes, distinct = pd.factorize(np.where(typed, "0", texts))
    readings = np.array([_readings(text) for text in distinct.tolist()], float).reshape(-1, 2)
    point, comma = readings.T
    unsure = np.isfinite(readings).all(axis=1) & (point != comma)
    mark = table.reading.decimal or _decimal_mark(table, readings, distinct[unsure])
    chosen = comma if mark == "," else point
    if not table.reading.decimal:  # a cell that can be read in only one way is read that way
        chosen = np.where(np.isnan(chosen), np.fmax(point, comma), chosen)
    values, empty = chosen[codes], np.array([not text.strip() for text in distinct], bool)[codes]
    values[typed] = texts[typed].astype(float)
    if mark is None:
        table.flag(
            unsure[codes],
            name,
            lambda row: (
                f"{quoted(texts[row])} could be {point[codes[row]]:g} or "
                f"{comma[codes[row]]:g}. Give the decimal mark: --decimal . or --decimal ,"
            ),
        )
    wrong = ~empty & ~np.isfinite(values)
    for row in np.flatnonzero(wrong & minus_infinity).tolist():
        if _MINUS_INFINITY.fullmatch(texts[row]):
            values[row], wrong[row] = -np.inf, False
    table.flag(wrong, name, lambda r: f"{quoted(texts[r])} is not a number.")
    if blank is None:
        table.flag(empty, name, lambda _: "the cell is empty.")
    return np.where(empty, blank or 0.0, values)


def reads_as_number(text: str) -> bool:
    return bool(np.isfinite(_readings(text)).any())


def _plain(texts: Texts) -> Floats | None:
    """The quick way, for a column of plain numbers with none like 1.500."""
    try:
        values = texts.astype(float)
    except ValueError:
        return None
    doubtful = any(map(_MAYBE_THOUSANDS.search, texts[np.abs(values) >= 1].tolist()))
    return None if doubtful or not np.isfinite(values).all() else values


def _readings(text: str) -> tuple[float, ...]:
    """The value if the decimal mark is a point, and if it is a comma; NaN where it cannot be."""
    text = text.strip().removeprefix("'").replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    scale = 100 if text.endswith("%") else 1
    text = re.sub(r"^([-+])\s+", r"\1", _NOISE.sub("", text.removesuffix("%")).strip())

    def value(mark: str, group: str) -> float:
        try:
            fits = _FORMS[mark].fullmatch(text)
            return float(text.replace(group, "").replace(mark, ".")) / scale if fits else np.nan
        except ValueError:
            return np.nan

    return value(".", ","), value(",", ".")


def _decimal_mark(table: Table, readings: Floats, unsure: Texts) -> str | None:
    """What the column's other cells show the mark to be; failing that, the table's."""
    if not len(unsure):
        return "."
    shown = _shown_marks(readings)
    if not shown:
        columns = zip(table.headers, table.cells, strict=False)
        samples = [
            pd.unique(c)[:2000] for header, c in columns if header_key(header) not in _LABELS
        ]
        typed_in = [text for text in np.concatenate(samples) if not isinstance(text, Typed)]
        shown = _shown_marks(np.array(list(map(_readings, typed_in))).reshape(-1, 2))
    if len(shown) == 1:
        return shown[0]
    usual = not shown and table.delimiter != ";" and not any("," in text for text in unsure)
    return "." if usual else None


def _shown_marks(readings: Floats) -> list[str]:
    valid = np.isfinite(readings)
    return [mark for i, mark in enumerate(".,") if (valid[:, i] & ~valid[:, 1 - i]).any()]
