"""Numbers such as 999 or -1, which stand among readings for something else."""

import re
from collections.abc import Sequence

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.presentation.text import counted

_USUAL = re.compile(r"-?(9+[6-9]|9{2,}\.9+|7{2,}|8{2,}|32767|32768)|-[1-9]|-1{3,}|0|9|255|65535")
_NEIGHBOURS = 10  # distinct readings, against which a code is judged
_APART = 3.0  # times the widest gap between those
_FAR = 0.2  # of the range of the readings
_HEAPED = 5.0  # times the count of the commonest neighbour
_FEW = 5  # readings, or distinct readings


def likely_codes(readings: Floats) -> list[float]:
    """The usual codes that lie far outside the other readings, or are heaped among them."""
    values, counts = np.unique(readings[np.isfinite(readings)], return_counts=True)
    usual = np.abs(values * 100 - np.rint(values * 100)) < 1e-6
    usual[usual] = [bool(_USUAL.fullmatch(f"{value:.12g}")) for value in values[usual].tolist()]
    plain = np.flatnonzero(~usual)
    if len(plain) < (1 if 0 in values else 2):
        return [float(value) for value in values[usual] if value <= -9]
    low, high = plain[0], plain[-1]
    spacing = np.diff(values[low : high + 1][:_NEIGHBOURS]).max(initial=1.0 * (low == high))
    if low > 0 and values[low - 1] == 0 and values[low] <= spacing:
        low -= 1  # the scale runs on down to 0
    rest = values[low : high + 1]

    def is_code(at: int) -> bool:
        if values[at] in (0, 9) and counts[at] < _FEW:
            return False
        if low <= at <= high:
            return _is_heaped(values, counts, at)
        if values[at] == 0 and len(rest) > 2 * _NEIGHBOURS:  # a few true readings may lie near it
            lower, upper = np.quantile(readings[np.abs(readings) > 0], [0.25, 0.75])
            return bool(lower > _APART * (upper - lower)) or _is_apart(values, at, rest)
        return _is_apart(values, at, rest)

    return [float(values[at]) for at in np.flatnonzero(usual).tolist() if is_code(at)]


def about_codes(readings: Floats, codes: Sequence[float], cuts: Sequence[float]) -> str:
    """What the `codes` were taken for, and the flags that say otherwise."""
    coded = np.isin(readings, codes)
    others = readings[~coded & np.isfinite(readings)]
    low, high = others.min(initial=np.inf), others.max(initial=-np.inf)
    beside = f": the other readings run from {low:g} to {high:g}" if len(others) else ""
    texts = [f"{code:.12g}" for code in codes]
    message = (
        f"{' and '.join(texts)} may be a code, in {counted(int(coded.sum()), 'row')}{beside}. "
        "It is taken as a reading. If it stands for no reading, "
        f"give {' '.join(f'--missing={text}' for text in texts)}."
    )
    above = [code for code in codes if code > high]
    below = [code for code in codes if code < low]
    if not (cuts and (above or below)):
        return message
    apart = {*cuts, *above[:1], *([np.floor((below[-1] + low) / 2) + 1] if below else [])}
    return (
        f"{message} If it stands for an event such as a death, give it a band of its own with "
        f"--cuts={','.join(f'{cut:.12g}' for cut in sorted(apart))}."
    )


def has_own_band(readings: Floats, code: float, codes: Sequence[float], cuts: Floats) -> bool:
    """Whether the cuts already part the `code` from every reading that is none of the `codes`."""
    others = readings[np.isfinite(readings) & ~np.isin(readings, codes)]
    bands = np.searchsorted(cuts, others, "right")
    return len(cuts) > 0 and np.searchsorted(cuts, code, "right") not in bands


def _is_apart(values: Floats, at: int, rest: Floats) -> bool:
    """Whether a wide gap lies between `values[at]` and the `rest`, which are all to one side."""
    code, above = values[at], values[at] > rest[-1]
    if code < 0 <= rest[0] and (values < 0).sum() <= 2 and (len(rest) > _FEW or 0 not in values):
        return True
    if code == 0 and len(rest) <= _FEW:
        return False
    nearest = rest[-_NEIGHBOURS:] if above else rest[:_NEIGHBOURS]
    path = values[(values >= min(code, nearest[0])) & (values <= max(code, nearest[-1]))]
    widest = np.diff(nearest).max() if len(nearest) > 1 else 1.0
    return bool(np.diff(path).max() > max(_APART * widest, _FAR * np.ptp(rest)))


def _is_heaped(values: Floats, counts: Ints, at: int) -> bool:
    """Real readings heap up at 0, so that is no sign of a code."""
    before, after = counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 : at + 1 + _NEIGHBOURS]
    if values[at] == 0 or len(before) + len(after) < _NEIGHBOURS:
        return False
    whole = counts[(values == np.rint(values)) & (np.abs(np.abs(values - values[at]) - 2) <= 1)]
    commonest = np.concatenate([before, after, whole]).max()
    return bool(counts[at] >= max(2 * _FEW, _HEAPED * commonest))
