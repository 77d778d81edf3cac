"""`fit`: estimate a model's transitions from a history log."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from ..support.atomic import has_content, refuse_to_overwrite, write_files
from ..support.presentation.display import View, Viewable
from ..support.presentation.text import counted

if TYPE_CHECKING:
    import pandas as pd

    from ..files.reader import Source
    from .records.shapes import Sources

PRIOR = 2.0
_STARTERS = ("actions", "budgets")
CHECKSUMS = "checksums.txt"
_TITLE = "# The tables as `wcmdp fit` wrote them. It does not replace one that differs."


@attrs.frozen(eq=False, repr=False)
class Fit(Viewable):
    """The four tables of a model, and the evidence for them.

    `actions` and `budgets` are starters, for the user to fill in. `counts` holds what was seen, or
    what is expected to have happened in the time at risk, where readings are not one step apart.
    `thin` lists each (type, state, action) that was never or seldom seen, and its estimate.
    `evidence` is for `Model`: it holds the `warnings`, and what a forecast needs to allow for
    sampling error. `signal` is that table, if the fit has one.
    """

    transitions: pd.DataFrame
    arms: pd.DataFrame
    actions: pd.DataFrame
    budgets: pd.DataFrame
    counts: pd.DataFrame
    thin: pd.DataFrame
    evidence: pd.DataFrame
    warnings: tuple[str, ...]
    _basis: str
    _notes: tuple[str, ...]
    signal: pd.DataFrame | None = None

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write one CSV file for each table, all or none, and return the files written.

        Starters that are already there are kept, even with `overwrite`, so a new fit can reuse
        the rewards and budgets.

        Args:
            folder: Where the CSV files go.
        """
        from ..files.writer import csv_bytes

        paths = files_of_fit(Path(folder), self.signal is not None)
        if not overwrite:
            refuse_to_overwrite(*paths.values())
        contents = {path: csv_bytes(getattr(self, name)) for name, path in paths.items()}
        checksums = {Path(folder, CHECKSUMS): checksums_of(contents)}
        write_files((contents | checksums | _backups(Path(folder), paths)).items())
        return list(paths.values())

    def _view(self) -> View:
        from .assembly import SELDOM

        never = int((self.thin["seen"] == 0).sum())
        title = (
            f"Fitted {counted(self.arms['type'].nunique(), 'type')} to {self._basis} of "
            f"{counted(len(self.arms), 'arm')}. (Type, state, action) triples never seen: "
            f"{never:,}. Seen under {SELDOM} times: {len(self.thin) - never:,}."
        )
        rows = self.thin.sort_values("seen", kind="stable").head(10).to_numpy().tolist()
        more = [f"... and {len(self.thin) - len(rows):,} more in the table 'thin'."]
        notes = [*more[: len(self.thin) > len(rows)], *self._notes]
        return View(title, list(self.thin.columns), rows, notes, labels=5)


def _backups(folder: Path, paths: Mapping[str, Path]) -> dict[Path, bytes]:
    """Without checksums, nothing shows whether these tables were edited, so copies are kept."""
    if has_checksums(folder):
        return {}
    copies = {paths[name].with_suffix(".csv.bak"): paths[name] for name in ("transitions", "arms")}
    return {
        c: path.read_bytes() for c, path in copies.items() if has_content(path) and not c.exists()
    }


def files_of_fit(folder: Path, signal: bool = False) -> dict[str, Path]:
    """What `Fit.save` writes, by table."""
    from ..files.writer import csv_paths

    names = "transitions", "arms", "counts", "thin", "evidence", *["signal"] * signal, *_STARTERS
    paths = csv_paths(folder, names)
    return {n: path for n, path in paths.items() if not (n in _STARTERS and has_content(path))}


def fit(
    history: Sources,
    *,
    prior: float = PRIOR,
    by: str = "type",
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    step: float | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    missing: object = None,
    cuts: Sequence[float] | str | None = None,
    idle: str | None = None,
    events: Source | None = None,
    work: Mapping[str, str | Sequence[str]] | Sequence[str] | None = None,
    gaps: str = "use",
    exact: object = None,
    one_way: bool = False,
    best: object = None,
    order: Sequence[object] | str | None = None,
    features: Sequence[str] | str = (),
    cost_weight: Sequence[str] | str = (),
    reward_weight: Sequence[str] | str = (),
    untried: Sequence[str] | str = (),
    changes: bool = False,
    until: object = None,
    either: Mapping[str, Sequence[str] | str] | Sequence[str] | str | None = None,
    ageing: bool = False,
    signal: str | None = None,
    seasons: bool = False,
    keep: Sequence[str] | str = (),
    group: str | None = None,
    since: object = None,
    cumulative: bool = False,
    repair: str | None = None,
) -> Fit:
    """Estimate transitions from a log with `arm, period, state, action` and optionally `type`.

    `prior` is the weight, in observations, that pulls thin data toward the pooled estimate. `by`
    is "type" or "arm". `columns` maps those five names to the log's own. `step` is the time from
    one period to the next, such as 1 or "7 days"; by default it is the shortest gap.

    A wide sheet, with a column for each period, is read too. `missing` is a code for no reading, or
    several. `cuts` bands a measurement. `events` is a second table, of dated actions. `work` maps
    actions to columns that hold their dates; of two in one step, the first counts. `idle` names the
    action that a blank stands for.

    Readings count at any gap; with `gaps="skip"`, only those one step apart. `exact` names a state,
    or several, whose dates are exact, as a death's are. `one_way` says that an idle arm never gets
    better. `best` is the good end of the states, "low" or "high", by default the one that idle arms
    move away from. `order` lists the states, best first, where their labels do not show it.

    `features` names columns that each arm's chances depend on. `cost_weight` and `reward_weight`
    name columns whose product goes to the table of arms. Each is a list, or has commas between.
    `untried` names actions to allow in the states where they were never taken. `keep` names
    columns that go along to work lists, and `group` the one that gives each arm's group.

    `history` may be several files, such as one for each year. With `changes`, a row is dated when
    its state began, and each arm's last state holds `until` a date. `either` maps a reading to the
    states that it may stand for. If `columns` names an `exit`, a `failed` and perhaps an `entry`,
    each row is a spell; with `ageing`, its times are ages. A `failed` beside readings adds a failed
    state. A `count` says how many arms a row stands for, or gives its weight.

    A failure lies between `last_ok` and `exit`, if `columns` names both. With `cumulative`, each
    spell begins where the arm's last one ended. With `events` in place of `failed`, the rows are a
    register of arms and `events` lists their failures, from `since` to `until` if those are given.
    With `ageing`, ages count from any `installed`, and `repair` is "minimal" if it leaves the age
    as it was, or "renewal" if it makes the arm new. By default the ages show which.

    `signal` names a column that all the arms share, such as the weather. Chances are then fitted
    for each of its values, with its own chain. `seasons` does so for each month or weekday.

    Args:
        encoding: Of a file that is not UTF-8, such as 'cp1250'. By default it is guessed.
        decimal: The decimal mark, '.' or ',', where a table is ambiguous.
    """
    given = locals()
    from .assembly import assemble
    from .options import Options

    return Fit(**assemble(history, Options.of(given)))


def checksums_of(contents: Mapping[Path, bytes]) -> bytes:
    lines = [_TITLE, *(_line(path, content) for path, content in contents.items()), ""]
    return "\n".join(lines).encode()


def has_checksums(folder: Path) -> bool:
    return _lines(folder)[:1] == [_TITLE]


def is_unedited(path: Path) -> bool:
    return _line(path, path.read_bytes()) in _lines(path.parent)


def _lines(folder: Path) -> list[str]:
    path = folder / CHECKSUMS
    return path.read_text("utf-8", "replace").splitlines() if path.is_file() else []


def _line(path: Path, content: bytes) -> str:
    """Line ends do not count, since version control may change them."""
    digest = hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
    return f"{digest}  {path.name.casefold()}"
