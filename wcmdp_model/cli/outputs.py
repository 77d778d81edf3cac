"""What a command may replace. Each command calls `claim` before it starts its work.

A kind of output is known by its content, as every release has written it. To add one, give
`Kind` a name and a test of a file; `table_kind` does that for a table, from its header.
"""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from ..drawing.style import BACKTEST_MARK, FORECAST_MARK
from ..errors import SettingError, WcmdpError
from ..files.escaping import unescape
from ..files.saving import TOTALS, WORK, is_work_list
from ..fitting.fit import CHECKSUMS, has_checksums, is_unedited
from ..studies.programme import SHEETS
from ..support.atomic import check_writable, has_content, unfinished
from ..support.presentation.text import printable

_OF_SOME_FITS = "cost_weight", "reward_weight", "reading"
_PERIODS = "period", "day", "week", "fortnight", "month", "quarter", "year"
_HEAD_BYTES = 1 << 16
_MOST_HEADER_CHARACTERS = 1 << 22  # a forecast has four columns for each state
_MOST_WORKBOOK_BYTES = 50_000_000


class Kind(NamedTuple):
    name: str
    test: Callable[[Path], bool]

    def includes(self, path: Path) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                return self.test(path)
        except Exception:  # the file may hold anything, and one that cannot be read is not ours
            return False


def claim(kind: Kind, *outputs: Path, inputs: Iterable[Path] = (), force: bool) -> None:
    """Raise unless each output can be written, and is new, empty or of this `kind`.

    `force` waives the kind. An input, or a read-only file, is never replaced.
    """
    check_writable(*outputs)
    for source, output in itertools.product(_files_read(inputs), outputs):
        if _same_place(source, output):
            raise WcmdpError(f"{printable(output)} is an input. Write elsewhere.")
    for output in outputs:
        ours = force or output.name in unfinished(output.parent)
        if has_content(output) and not (ours or kind.includes(output)):
            raise WcmdpError(
                f"{printable(output)} already exists, and does not look like {kind.name}. "
                "Write elsewhere, or replace it with --force."
            )


def picture_format(out: Path) -> Literal["png", "svg"] | None:
    """By the name's ending. None is for a table."""
    if (suffix := out.suffix.lower()) not in (".csv", ".xlsx", ".png", ".svg"):
        raise SettingError(
            f"--out must end in .csv, .xlsx, .png or .svg, and {printable(out)} does not."
        )
    return "png" if suffix == ".png" else "svg" if suffix == ".svg" else None


def table_kind(name: str, sheet: str, fits: Callable[[list[str]], bool], *extras: str) -> Kind:
    """A CSV file, or a workbook with just that `sheet` and any `extras`, whose header `fits`."""

    def test(path: Path) -> bool:
        if not zipfile.is_zipfile(path):
            return fits(_header(path))
        headers = _sheet_headers(path)
        return list(headers) in ([sheet], [sheet, *extras]) and fits(headers[sheet])

    return Kind(name, test)


def _picture_kind(name: str, mark: str) -> Kind:
    return Kind(name, lambda path: mark.encode() in _head(path)[:1000])


def _files_read(inputs: Iterable[Path]) -> Iterator[Path]:
    from ..files.writer import csv_paths
    from ..tables.schema import OPTIONAL, REQUIRED

    for source in inputs:
        yield from csv_paths(source, REQUIRED | OPTIONAL).values() if source.is_dir() else [source]


def _same_place(source: Path, output: Path) -> bool:
    """Names that differ only in case are one file on some systems, and one table on all."""
    twin = output.parent / source.name if output.name.lower() == source.name.lower() else output
    return source.exists() and any(
        path.exists() and source.samefile(path) for path in (output, twin)
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        yield from csv.reader(file)


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        cells = next(csv.reader(io.StringIO(file.read(_MOST_HEADER_CHARACTERS), newline="")))
    return list(map(unescape, cells))


def _sheet_headers(path: Path) -> dict[str, list[str]]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:  # openpyxl reads all but the sheets at once
        others = (m for m in archive.infolist() if not m.filename.startswith("xl/worksheets/"))
        if sum(member.file_size for member in others) > _MOST_WORKBOOK_BYTES:
            return {}
    with path.open("rb") as file:
        return {
            sheet.title: [unescape(str(c.value)) for c in next(sheet.iter_rows(max_row=1), ())]
            for sheet in openpyxl.load_workbook(file, read_only=True, keep_links=False).worksheets
        }


def _is_plan(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive, archive.open("plan.json") as header:
        return b'"wcmdp-plan"' in header.read(_HEAD_BYTES)


def _is_report(path: Path) -> bool:
    head, marks = _head(path), (b"<!doctype html>", b"default-src 'none'; img-src data:")
    signed = b'<meta name="generator" content="wcmdp">' in head or b'<strong id="bound">' in head
    return signed and all(map(head.__contains__, marks))


def _is_export(path: Path) -> bool:
    """People keep their own models in such tables, so any sign of a person's hand counts."""
    from ..tables.evidence import COLUMNS as EVIDENCE_COLUMNS
    from ..tables.schema import REQUIRED, TARGET_COLUMNS

    if zipfile.is_zipfile(path):
        headers, untouched = _sheet_headers(path), _was_never_resaved(path)
    else:
        files = {name: path.with_name(f"{name}.csv") for name in (*REQUIRED, path.stem.lower())}
        headers = {name: _header(file) for name, file in files.items()}
        untouched = not any(_is_typed(file) for file in files.values())
    exported = {
        "transitions": list(REQUIRED["transitions"]),
        "actions": ["type", "state", "action", "reward", *headers["actions"][4:]],
        "arms": ["arm", "type", "count", "state"],
        "budgets": [
            "budget",
            *["step"] * ("step" in headers["budgets"]),
            "limit",
            "per_arm",
            *["carry_over"] * ("carry_over" in headers["budgets"]),
        ],
        "settings": ["setting", "value"],
        "terminal": ["type", "state", "value"],
        "targets": list(TARGET_COLUMNS[:-1]),
        "evidence": list(EVIDENCE_COLUMNS),
    }
    return untouched and headers == {name: exported[name] for name in (*REQUIRED, *headers)}


def _was_never_resaved(path: Path) -> bool:
    """Saving a workbook again changes its last author or its date. Earlier releases set none."""
    from ..files.writer import AUTHOR

    with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as properties:
        about = properties.read(_HEAD_BYTES).decode()
    if "lastModifiedBy" not in about:
        return ">openpyxl<" in about
    dates = set(re.findall(r">(\d{4}-[^<]+)</dcterms:", about))
    return f"lastModifiedBy>{AUTHOR}<" in about and len(dates) == 1


def _is_typed(path: Path) -> bool:
    """A person or a spreadsheet writes 1, not 1.0, and leaves out a setting that is not in use."""
    if path.stem in ("transitions", "arms", "evidence"):
        return False
    header, *rows = _rows(path)
    if path.stem == "settings" and [row[0] for row in rows] != ["horizon", "discount"]:
        return True
    openers = "reward", "limit", "value", "at_least"
    first = next(at for at, name in enumerate(header) if name in openers)
    last = -1 if path.stem != "actions" and header[-1] in ("carry_over", "from_step") else None
    return any(cell and cell != repr(float(cell)) for row in rows for cell in row[first:last])


def _is_fit(path: Path) -> bool:
    """A fit of an earlier release has no checksums. Its counts tell it from a typed model."""
    if has_checksums(path.parent):
        return path.name == CHECKSUMS or is_unedited(path)
    move = ["type", "state", "action", "next_state"]
    headers = {
        "transitions.csv": [*move, "probability"],
        "arms.csv": ["arm", "type", "state"],
        "counts.csv": [*move, "count"],
        "thin.csv": [*move[:3], "seen", "estimate"],
        "evidence.csv": ["part", *move, "i", "j", "value", "text"],
    }
    return all(
        [column for column in _header(path.with_name(name)) if column not in _OF_SOME_FITS]
        == headers[name]
        for name in (path.name, "counts.csv")
    )


def _is_from_paper(path: Path) -> bool:
    if path.name == "lyapunov.csv":
        return {"t", "focus", "conforming", "arms"} <= set(_header(path))
    beside_ratios = _head(path.with_name("ratios.csv")).startswith(b"instance,arms,policy,bound,")
    return beside_ratios and (path.name == "ratios.csv" or b"Matplotlib" in _head(path))


def _is_programme(path: Path) -> bool:
    """A column that someone has added would come last."""
    headers = _sheet_headers(path) if zipfile.is_zipfile(path) else {"programme": _header(path)}
    header = headers["programme"]
    sheets = {re.sub(r" \d+$", "", title) for title in headers}  # a long one takes several
    ours = header[:4] == ["arm", "step", "action", "chance"] and sheets <= set(SHEETS)
    return ours and header[-1].startswith("expected ")


def _is_forecast_header(header: list[str]) -> bool:
    """Each figure comes four times and the limits last, so a column that someone added shows."""
    if "total" not in header:
        return False
    means = header[1 : header.index("total") + 1]
    figures = [part + name for part in ("", "idle ", "low ", "high ") for name in means]
    limits = [name.replace("spent", "limit", 1) for name in means if name.startswith("spent: ")]
    gains = [f"{part}gain" for part in ("", "low ", "high ")]  # which earlier releases lack
    gains += [name.replace("target", "met", 1) for name in means if name.startswith("target: ")]
    header = header[:-1] if header[-2:-1] == gains[-1:] and header[-1] in _PERIODS else header
    return header in (["step", *figures, *limits], ["step", *figures, *limits, *gains])


PLAN = Kind("a plan", _is_plan)
REPORT = Kind("a report", _is_report)
EXPORT = Kind("an unedited export", _is_export)
FIT = Kind("an unedited part of an earlier fit", _is_fit)
PAPER = Kind("a result of `wcmdp paper`", _is_from_paper)
FORECAST = table_kind("a forecast", "forecast", _is_forecast_header)
FORECAST_PICTURE = _picture_kind("a forecast's picture", FORECAST_MARK)
BACKTEST = table_kind(
    "a backtest",
    "backtest",
    lambda header: header[:2] == ["origin", "period"] and header[-1] == "nothing changes",
)
BACKTEST_PICTURE = _picture_kind("a backtest's picture", BACKTEST_MARK)
WORK_LIST = table_kind("a work list", WORK, is_work_list, TOTALS)
PROGRAMME = Kind("a programme", _is_programme)
