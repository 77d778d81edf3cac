"""Labels that are points on one scale, such as -2, '0.25 mm', '1,000 km' or 'stage 3'."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

_LABEL = re.compile(
    r"(?P<before>.*?)"
    r"(?P<minus>(?<![\w-])[-−])?"
    r"(?:(?:(?P<whole>\d+) )?(?P<top>\d+)/(?P<bottom>[1-9]\d*)(?![\d/])"
    r"|(?P<digits>(?:\d+|(?<![\w.])(?=\.\d))(?:[.,]\d+| \d{3}(?!\d))*)(?P<power>[eE][-+]?\d+)?)"
    r"(?P<after>.*)",
    re.ASCII | re.DOTALL,
)
_BELOW = re.compile(r"^(?:<=?|≤|under|below|less than|up to)\s*", re.IGNORECASE)
_ABOVE = re.compile(r"^(?:>=?|≥|over|above|more than)\s*", re.IGNORECASE)
_UNIT = re.compile(r"(?:\s*(?:-|–|to)\s*[\d.,]+)?\s*([^\W\d]*)")
_PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_DAYS = {"s sec second": 1 / 86400, "min minute": 1 / 1440, "h hr hour": 1 / 24, "d day": 1.0}
_DAYS |= {"w wk week": 7.0, "m mo month": 30.4375, "y yr year": 365.25}
_INCHES = {"in inch inches": 1.0, "ft foot feet": 12.0, "yd yard": 36.0, "mi mile": 63360.0}
_FAMILIES = [
    {"": 1.0, "k": 1e3, "K": 1e3, "m": 1e6, "M": 1e6, "bn": 1e9},
    *(
        {prefix + unit: size for prefix, size in _PREFIXES.items()}
        for unit in ("m", "g", "l", "L", "s", "V", "A", "W", "Wh", "Pa", "Hz", "B", "N", "bar")
    ),
    *(
        {
            name + s: size
            for names, size in sizes.items()
            for name in names.split()
            for s in ("", "s")
        }
        for sizes in (_DAYS, _INCHES, {"oz": 1.0, "lb": 16.0})
    ),
]


class _Point(NamedTuple):
    side: int  # -1 for a band that ends at the number, 1 for one that lies above it, or else 0
    parts: re.Match[str]


def positions_on_scale(labels: Sequence[str]) -> dict[str, tuple[float, int]]:
    """A key to sort by, for each label with a number. Empty if the words before those differ."""
    points = {label: point for label in labels if (point := _point(label))}
    matches = [point.parts for point in points.values()]
    if len({match["before"].strip(" +([").casefold() for match in matches}) > 1:
        return {}
    mark = _decimal_mark([match["digits"] or "" for match in matches])
    values = [_value(match, mark) for match in matches]
    units = [unit[1] if (unit := _UNIT.match(match["after"])) else "" for match in matches]
    sized = {unit for unit, value in zip(units, values, strict=True) if value}
    sizes = next((family for family in _FAMILIES if sized <= family.keys()), {})
    if any(map(math.isnan, values)):
        return {}
    return {
        label: (value * sizes.get(unit, 1.0), point.side)
        for (label, point), value, unit in zip(points.items(), values, units, strict=True)
    }


def by_number(labels: Sequence[str]) -> list[str]:
    """The labels of one scale from low to high, and then the rest. Ties keep their order."""
    positions = positions_on_scale(labels)
    return sorted(labels, key=lambda label: positions.get(label, (math.inf, 0)))


def _point(label: str) -> _Point | None:
    side = -1 if _BELOW.match(label) else 1 if _ABOVE.match(label) else 0
    parts = _LABEL.fullmatch(_ABOVE.sub("", _BELOW.sub("", label)))
    return _Point(side, parts) if parts else None


def _decimal_mark(figures: Sequence[str]) -> str:
    """A comma, if some figure such as 0,25 shows it to be one. Otherwise a point."""
    grouped = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
    return "," if any("," in text and not grouped.fullmatch(text) for text in figures) else "."


def _value(match: re.Match[str], mark: str) -> float:
    """NaN for a figure such as 1.2.3."""
    if match["top"]:
        size = float(match["whole"] or 0) + float(match["top"]) / float(match["bottom"])
    else:
        digits = re.sub(r"[ ,]" if mark == "." else r" |\.(?=\d{3}(?!\d))", "", match["digits"])
        try:
            size = float(digits.replace(",", ".") + (match["power"] or ""))
        except ValueError:
            return math.nan
    return -size if match["minus"] else size
