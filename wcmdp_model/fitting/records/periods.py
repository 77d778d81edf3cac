"""Periods as numbers or dates, on a clock that counts in steps."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import ModelError, SettingError, warn
from ...files.dates import read_dates
from ...files.numbers import numbers
from ...files.table import Problems, Reading, Table, as_text, header_key
from ...support.arrays import Floats, Ints, first_rows
from ...support.presentation.text import quoted

_SHORTEST_MONTH = 25  # days, allowing for a reading taken a little early
_LONGEST_STEP = 1e15
_FEWEST_PERIODS = 4  # beside which another can stand out
_LIFETIME = 30  # years from the rest of a log, at which a date is surely a slip
_FIRST_YEAR, _LAST_YEAR = 1800, 2200
_FIRST_SERIAL, _LAST_SERIAL = 20_000, 70_000  # a spreadsheet's dates, from 1954 to 2091
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_UNITS = {
    "hour": (1, "hour"),
    "day": (1, "day"),
    "week": (7, "day"),
    "month": (1, "month"),
    "quarter": (3, "month"),
    "year": (12, "month"),
}
_HOURS = {"hour": 1, "day": 24, "month": 365.25 * 2}


class Periods(NamedTuple):
    """A column of periods. `readings` has each distinct one's value, by the unit it is read in."""

    codes: Ints
    readings: dict[str, Floats]  # "number" alone, or the hour and the calendar's day, month, year

    @property
    def dated(self) -> bool:
        return "number" not in self.readings

    def read(self, unit: str) -> Floats:
        return self.readings[unit][self.codes]


class Clock(NamedTuple):
    unit: str  # the reading of a period that it uses
    length: float  # of a step, in that unit
    step: str  # in words
    years: bool  # whether its periods are numbers that can be calendar years
    zero: float = 0.0  # the time at which the log begins

    def times(self, periods: Periods) -> Floats:
        """In the clock's unit."""
        return periods.read("year" if periods.dated and self.unit == "number" else self.unit)

    def moments(self, periods: Periods) -> Floats:
        """What puts periods in order, where a calendar month is too coarse for that."""
        return periods.read("day") if self.unit == "month" else self.times(periods)

    def steps(self, elapsed: Floats) -> Floats:
        """Whole wherever only rounding says otherwise."""
        steps = elapsed / self.length
        whole = np.rint(steps)
        return np.where(np.abs(steps - whole) <= 1e-6 * whole, whole, steps)

    def label(self, steps: float) -> str:
        """The period that lies so many `steps` after the log's first."""
        time = self.zero + steps * self.length
        if self.unit == "number":
            return f"{time:.10g}"
        if self.unit == "month":
            return str(np.datetime64(round(time), "M"))
        moment = np.datetime64(round(time * _HOURS[self.unit] * 60), "m")
        return str(
            moment.astype("datetime64[D]") if self.length * _HOURS[self.unit] >= 24 else moment
        )

    def time_of(self, period: object, setting: str, reading: Reading) -> float:
        """The time of a period that the user gives as a `setting`."""
        cells = [np.array([as_text(period)], object)]
        table = Table(setting, ["period"], cells, np.ones(1, int), reading, Problems())
        try:
            periods = read_periods(table, "period")
        except ModelError as error:
            raise SettingError(f"{setting}: {str(error).partition(': ')[2]}") from None
        self.require_same_kind(periods, setting)
        return float(self.times(periods)[0])

    def require_same_kind(self, periods: Periods, place: str) -> None:
        if periods.dated != (self.unit != "number") and not self.years:
            kind, other = ("dates", "numbers") if periods.dated else ("numbers", "dates")
            raise ModelError(
                f"{place} holds {kind}, but the log's periods are {other}. Write both in one way."
            )


def read_periods(table: Table, name: str) -> Periods:
    """Each distinct cell is read once."""
    column = table.labels(name)
    table.problems.raise_any()
    dates = read_dates(table, name, column)
    if dates is None:
        readings = {"number": numbers(table.only(first_rows(column.codes)), name)}
    else:
        wrong = np.array([date is None for date in dates])[column.codes]
        table.flag(wrong, name, lambda r: f"{quoted(column.at(r))} is not a number or a full date.")
        readings = _calendar([date for date in dates if date])
    table.problems.raise_any()
    if dates is None and _like_serials(readings["number"], name):
        first = readings["number"][0]
        warn(
            f"{table.place(0, name)}: these look like a spreadsheet's dates that have lost their "
            f"format: {first:g} would be {_SERIAL_ZERO + datetime.timedelta(int(first))}. They are "
            "read as plain numbers, so a step of 1 is one day. If they are dates, format the "
            "column as dates, and save the file again."
        )
    return Periods(column.codes, readings)


def in_order(arms: Ints, times: Floats) -> Ints:
    """The rows by arm and then by time, in one pass where they are sorted already."""
    return np.argsort(_sort_keys(arms, times), kind="stable")


def last_before(arms: Ints, times: Floats, event_arms: Ints, event_times: Floats) -> Ints:
    """For each event, the last of the sorted rows up to it. It may be an earlier arm's, or -1."""
    keys = _sort_keys(np.append(arms, event_arms), np.append(times, event_times))
    return np.searchsorted(keys[: len(arms)], keys[len(arms) :], "right") - 1


def _sort_keys(arms: Ints, times: Floats) -> Ints:
    ranks, distinct = pd.factorize(times, sort=True)
    return np.asarray(arms.astype(np.int64) * len(distinct) + ranks)


def set_clock(
    periods: Periods, arms: Ints, step: float | str | None, name: str, exact: bool = False
) -> tuple[Clock, Ints]:
    """The clock, and the rows in order. A step is `step`, or the shortest gap within an arm.

    Where the periods are the `exact` times of events, their gaps say nothing of a step.
    """
    length, asked = _parse_step(step)
    order = in_order(arms, periods.read("hour" if periods.dated else "number"))
    same_arm = np.diff(arms[order]) == 0
    finest = np.diff(periods.read("hour" if periods.dated else "number")[order])
    apart = same_arm & (finest > 0)

    def gaps(unit: str) -> Floats:
        return np.asarray(np.diff(periods.read(unit)[order])[apart])

    if exact and periods.dated and not asked:
        usual = np.median(finest[apart]) if apart.any() else 0
        asked = next((u for u in ("year", "month") if usual >= 2 * _hours_in(u)), "day")
    if exact and length is None:
        length = 1.0
    values = periods.readings.get("number", np.zeros(1))
    years = like_years(values)
    if not periods.dated:
        named = _unit_of_numbers(name, years)
        if named != "day" and _like_serials(values, name):  # even under the header 'month'
            named = None
        unit, word, size = "number", asked or named or "period", 1.0
        if asked:
            size = _in_unit(asked, named, f"{quoted(name)}", step)
    elif asked:
        word, (size, unit) = asked, _UNITS[asked]
        if exact or (gaps(unit) == 0).any():  # as with two visits in a month: count elapsed time
            unit, size = "hour", size * _HOURS[unit]
    else:
        unit = word = _unit_of_dates(gaps("day"), gaps("month"))
        size = 1
    if length is None:
        length = float(gaps(unit).min(initial=np.inf))
    clock = Clock(unit, length * size, f"{length:g} {word}{'' if length == 1 else 's'}", years)
    clock = clock._replace(zero=float(clock.times(periods).min()))
    if step is None and not exact and 2 * (clock.steps(gaps(unit)) == 1).sum() < apart.sum():
        warn(
            f"One step was taken to be {clock.step}, the shortest gap, but most gaps are longer. "
            "If that is wrong, give --step."
        )
    return clock, order


def check_for_strays(table: Table, name: str, periods: Periods) -> None:
    """A slip such as 2204 for 2024 would pass as one very long gap."""
    values = periods.readings["year" if periods.dated else "number"]
    distinct = np.unique(values)
    if len(distinct) <= _FEWEST_PERIODS:
        return
    cut = int(np.diff(distinct).argmax()) + 1
    gap, late = distinct[cut] - distinct[cut - 1], values[periods.codes] >= distinct[cut]
    stray, rest = (late, distinct[:cut]) if late.mean() < 0.5 else (~late, distinct[cut:])
    if len(rest) < _FEWEST_PERIODS or gap < 10 * np.ptp(rest) or stray.sum() > 1 + len(late) / 100:
        return
    row = int(stray.argmax())
    message = (
        f"{table.place(row, name)}: {quoted(table.texts(name)[row])} lies far from the rest of "
        "the log. Mend the period, or delete the row."
    )
    if gap > _LIFETIME and (periods.dated or like_years(rest)):
        raise ModelError(message)
    warn(message)


def _hours_in(unit: str) -> float:
    size, base = _UNITS[unit]
    return size * _HOURS[base]


def _parse_step(step: float | str | None) -> tuple[float | None, str | None]:
    if step is None:
        return None, None
    pattern = rf"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)?\s*(?:({'|'.join(_UNITS)})s?)?"
    found = re.fullmatch(pattern, str(step).strip().lower())
    if not found or not any(found.groups()) or float(found[1] or 1) == 0:
        raise SettingError(f"step must be a number, or like '7 days' or '1 month', not {step!r}.")
    if not 1 / _LONGEST_STEP < float(found[1] or 1) < _LONGEST_STEP:
        raise SettingError(f"step must lie between 1e-15 and 1e15 periods, not {quoted(step)}.")
    return float(found[1] or 1), found[2]


def _like_serials(values: Floats, name: str) -> bool:
    """Whether numbers may be days since 1899. A meter of hours runs as high, and says so.

    So does a count of months since the year 0, which moves by less than a month's days.
    """
    unit = _unit_of_numbers(name, False)
    if unit == "hour" or values.min() < _FIRST_SERIAL or values.max() > _LAST_SERIAL:
        return False
    months = unit == "month" and like_years(values / 12)
    return not (months and (np.diff(np.unique(values)) < _SHORTEST_MONTH).any())


def like_years(values: Floats) -> bool:
    """Whether all the numbers can be calendar years."""
    return bool(values.min() >= _FIRST_YEAR and values.max() <= _LAST_YEAR)


def _unit_of_numbers(name: str, years: bool) -> str | None:
    """The unit that the header names, as 'days since surgery' does."""
    named = _UNITS.keys() & {word.removesuffix("s") for word in header_key(name).split("_")}
    return named.pop() if len(named) == 1 else "year" if years else None


def _in_unit(asked: str, named: str | None, column: str, step: object) -> float:
    """How long the unit that was `asked` for is, in the one `named` by the periods."""
    if named is None or _UNITS[named][1] != _UNITS[asked][1]:
        what = f"count {named}s" if named else "have no unit"
        raise SettingError(
            f"The step {quoted(step)} cannot be applied: the periods in {column} are numbers that "
            f"{what}. Give --step as a number of those, such as --step 1, or write them as dates."
        )
    return _UNITS[asked][0] / _UNITS[named][0]


def _unit_of_dates(days: Floats, months: Floats) -> str:
    """The unit that a log with these gaps keeps."""
    if (days == 0).any():
        return "hour"
    monthly = (months > 0).all() and (days >= _SHORTEST_MONTH).all()
    even = (days % days.min(initial=np.inf).clip(1) == 0).all()  # such as every 28 days
    return "month" if monthly and not even else "day"


def _calendar(dates: Sequence[datetime.datetime]) -> dict[str, Floats]:
    local = np.array([date.replace(tzinfo=None) for date in dates], "datetime64[s]")
    zones = np.array([(date.utcoffset() or datetime.timedelta()).total_seconds() for date in dates])
    day, year = local.astype("datetime64[D]"), local.astype("datetime64[Y]")
    return {
        "hour": (local.astype(float) - zones) / 3600,
        "day": day.astype(float),
        "month": local.astype("datetime64[M]").astype(float),
        "year": 1970 + year.astype(float) + (day - year).astype(float) / 366,
    }
