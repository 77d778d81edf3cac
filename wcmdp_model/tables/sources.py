"""Which of a model's tables a folder or a workbook holds."""

import difflib
import warnings
from collections.abc import Collection
from pathlib import Path

from ..errors import ModelError, WcmdpWarning
from ..files.reader import MissingColumnsError, read_table
from ..files.table import Problems, Reading, header_key
from ..files.workbook import Workbook
from ..files.writer import csv_paths
from ..support.atomic import require_finished
from ..support.presentation.text import listing, printable, quoted
from .schema import OPTIONAL, REQUIRED
from .settings import DEFAULTS, is_about_time
from .targets import SIDES, has_shares

_TABLES = ".csv", ".tsv", ".txt", ".xlsx"


def sources_in(path: Path, reading: Reading) -> dict[str, Path]:
    """Where each table is. Something else under an optional table's name gives a warning."""
    if path.is_dir():
        require_finished(path)
        files = csv_paths(path, REQUIRED | OPTIONAL)
        sources = {name: file for name, file in files.items() if file.exists()}
        if missing := [f"{name}.csv" for name in REQUIRED if name not in sources]:
            raise ModelError(f"The folder {printable(path)} has no {listing(missing)}.")
        stems = {file.name: file.stem for file in path.iterdir() if file.suffix.lower() in _TABLES}
        _warn_of_near_names(path, stems, sources, ".csv")
    else:
        titles = _sheet_titles(path)
        present = [name for name in OPTIONAL if name in map(header_key, titles)]
        sources = dict.fromkeys([*REQUIRED, *present], path)
        _warn_of_near_names(path, {title: title for title in titles}, sources, "")
    for name in OPTIONAL:
        if name in sources and (reason := unrelated(sources[name], name, reading)):
            del sources[name]
            message = f"{reason} It is ignored. If it is not part of the model, rename it."
            warnings.warn(message, WcmdpWarning, stacklevel=3)
    return sources


def fitted_earlier(path: Path) -> bool:
    """Whether a folder has the other tables that `fit` writes."""
    return all(file.is_file() for file in csv_paths(path, ("counts", "thin")).values())


def unrelated(path: Path, name: str, reading: Reading) -> str | None:
    """Why the file or sheet is not the optional table `name`, if it is not."""
    try:
        with warnings.catch_warnings(action="ignore"):  # they come again if the table is used
            table = read_table(path, name, OPTIONAL[name], reading, Problems())
    except MissingColumnsError as error:
        return f"{error} A {name} table has the columns {listing(OPTIONAL[name])}."
    except ModelError as error:
        raise ModelError(
            f"{error} If {quoted(name)} is not part of the model, rename it."
        ) from None
    if name == "settings" and not is_about_time(table):
        return f"{table.source} has none of the settings {listing(DEFAULTS)}."
    if name == "evidence" and "version" not in table.texts("part"):
        return f"{table.source} was not written by `wcmdp fit`."
    if name == "targets" and not has_shares(table):
        return f"{table.source} has none of the columns {listing(SIDES)}."
    return None


def _warn_of_near_names(
    path: Path, stems: dict[str, str], found: Collection[str], suffix: str
) -> None:
    """Of the files or sheets, each with its stem, that are nearly named as an absent table."""
    absent = [name for name in OPTIONAL if name not in found]
    for name, stem in sorted(stems.items()):
        for meant in difflib.get_close_matches(header_key(stem), absent, 1, 0.8):
            hint = f"Did you mean {quoted(meant + suffix)}?"
            message = f"{printable(path)}: {quoted(name)} is ignored. {hint}"
            warnings.warn(message, WcmdpWarning, stacklevel=4)


def _sheet_titles(path: Path) -> list[str]:
    try:
        return [tab.title for tab in Workbook(path).tabs]
    except ModelError:  # reading the first table says what is wrong with the file
        return []
