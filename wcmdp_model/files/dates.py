"""Dates in their common spellings."""

import datetime
import re

from dateutil import parser

from ..errors import ModelError
from ..support.presentation.text import quoted
from .numbers import reads_as_number
from .table import Column, Table

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_BROWSER_ZONE = re.compile(
    r"\b(?:GMT|UTC)(?=[-+]\d)|\s*\([^\d()]{3,}\)$"
)  # GMT-0500 (Eastern Time)
_NUMERIC = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})(?!\d)")
_ISO = re.compile(r"[12]\d{3}-[01]\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d)?)?")
_YEAR, _MONTH = r"(?P<year>(19|20)\d\d)", r"(?P<month>0[1-9]|1[0-2])"
_LIKE_NUMBERS = {  # a column is read this way only if every cell fits
    rf"{_YEAR}{_MONTH}(?P<day>[0-3]\d)": r"\g<year>-\g<month>-\g<day>",
    rf"{_YEAR}\.?{_MONTH}": r"\g<year>-\g<month>-01",
    rf"(?P<month>0?[1-9]|1[0-2])\.{_YEAR}": r"\g<year>-\g<month>-01",
    rf"{_YEAR}(?P<week>0[1-9]|[1-4]\d|5[0-3])": r"\g<year>-W\g<week>",
}
_MONTH_AND_YEAR, _FEWEST_CODES = re.compile(r"(0?[1-9]|1[0-2])\d\d"), 12
_POSITIONS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}


def read_dates(table: Table, name: str, periods: Column) -> list[datetime.datetime | None] | None:
    """A date for each label, or None where it is none. None for a column of plain numbers."""
    texts = [_bare(label) for label in periods.labels]
    for pattern, iso in _LIKE_NUMBERS.items():
        matches = [re.fullmatch(pattern, text) for text in texts]
        if all(matches):
            return [_date(match.expand(iso), "year-first") for match in matches if match]
    if _like_months_and_years(texts):
        if table.reading.dates != "month-first":
            raise ModelError(
                f"{table.place(0, name)}: these look like codes for a month and a year, where 598 "
                "is May 1998. If so, give --dates month-first. If they are plain numbers, count "
                "them from 0 or 1."
            )
        return [datetime.datetime(_year(text[-2:]), int(text[:-2]), 1) for text in texts]
    if 2 * sum(map(reads_as_number, texts)) > len(texts):
        return None
    order = table.reading.dates or _order(table, name, periods, texts)
    return [_date(text, order) for text in texts]


def looks_like_date(text: str) -> bool:
    """Whether a header is a date or a month, in any order of day and month."""
    text = _bare(text)
    has_year = re.search(r"\d{4}|\d[-/.]\d+[-/.]\d|^[A-Za-z]{3,9}(-| ')\d\d$", text)
    if not has_year or reads_as_number(text) or re.fullmatch(r"\w{1,2}\W?\d+", text):
        return False
    return any(_date(text, order) for order in _POSITIONS)


def _like_months_and_years(texts: list[str]) -> bool:
    """MMYY codes end in a short run of years, where a count of days would end in anything."""
    if len(texts) < _FEWEST_CODES or not all(map(_MONTH_AND_YEAR.fullmatch, texts)):
        return False
    months, years = {int(text[:-2]) for text in texts}, {int(text[-2:]) for text in texts}
    starts = sum(not {(year - 1) % 100, (year - 2) % 100} & years for year in years)
    return len(months) >= 3 and 3 <= len(years) <= 60 and starts == 1


def _bare(text: str) -> str:
    """Without the weekday and the zone's name. dateutil would read GMT-0500 as five hours ahead."""
    return _BROWSER_ZONE.sub("", _WEEKDAY.sub("", " ".join(text.split())))


def _order(table: Table, name: str, periods: Column, texts: list[str]) -> str:
    """The one order of day, month and year that the dates allow."""
    found = {code: match for code, text in enumerate(texts) if (match := _NUMERIC.match(text))}
    day_first, month_first = (any(int(m[part]) > 12 for m in found.values()) for part in (1, 2))
    order = "day-first" if day_first else "month-first"
    unsure = [code for code, match in found.items() if int(match[1]) != int(match[2])]

    def span(order: str) -> datetime.timedelta:
        dates = [_date(match[0], order) for match in found.values()]
        valid = [date for date in dates if date]
        return max(valid) - min(valid) if valid == dates != [] else datetime.timedelta.max

    if unsure and (day_first == month_first or span("year-first") < span(order)):
        row = int((periods.codes == unsure[0]).argmax())
        table.problems.add(
            f"{table.place(row, name)}: cannot tell which part of {quoted(periods.at(row))} is the "
            "day. Give --dates day-first, --dates month-first or --dates year-first."
        )
        table.problems.raise_any()
    return order


def _date(text: str, order: str) -> datetime.datetime | None:
    try:
        if _ISO.fullmatch(text):  # the same answer as below, a hundred times sooner
            return datetime.datetime.fromisoformat(text)
        if numeric := _NUMERIC.match(text):
            year, month, day = (numeric.groups()[position] for position in _POSITIONS[order])
            text = f"{datetime.date(_year(year), int(month), int(day))}{text[numeric.end() :]}"
        elif quarter := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text, re.IGNORECASE):
            text = f"{quarter[1]}-{3 * int(quarter[2]):02}"
        elif short := re.fullmatch(r"([A-Za-z]{3,9})(?:-| ')(\d\d)", text):  # Excel's Jan-24
            text = f"{short[1]} {_year(short[2])}"
        date: datetime.datetime = (
            parser.isoparse(text)
            if re.match(r"\d{4}-?W", text)
            else parser.parse(text, default=datetime.datetime(4, 1, 1), dayfirst=False)
        )
    except (ValueError, OverflowError):
        return None
    return date if date.year > 4 else None  # the year must be in the text


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else datetime.datetime.strptime(digits, "%y").year
