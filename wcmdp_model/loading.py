"""`load`: a `Model` from whatever the user keeps it in."""

import contextlib
import importlib
import os
import runpy
import sys
import threading
import traceback
from collections.abc import Collection, Iterator, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from .adapter import copy_of
from .compiled.evidence import Evidence
from .declare.from_arms import CompiledArms
from .errors import ModelError, WcmdpError
from .model import Model
from .support.presentation.text import printable

_NO_EVIDENCE = (
    "This model was fitted to records, but has no table of evidence, as earlier releases wrote "
    "none. So forecast bands show only random variation. They leave out sampling error in the "
    "chances, and good and bad periods, which are usually larger. Run `wcmdp fit` again to add "
    "them."
)

_INSTALLED = {"site-packages", "dist-packages"}

_turn = threading.RLock()  # the path and the modules are the whole process's
_left_behind: dict[str, ModuleType] = {}  # by the last script, whose functions may yet import them


def load(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> Model:
    """A model from a folder of CSV tables, an .xlsx workbook, or a .py file that defines `model`.

    A .py file is run, so it must be one that you trust. `encoding` and `decimal` ("." or ",") are
    needed only where a table is ambiguous, and then the error says so.

    Args:
        path: A folder of CSV files, an .xlsx workbook, or a .py file that defines `model`.
    """
    return load_under({}, Path(path), encoding, decimal)


def load_under(
    time: Mapping[str, Any], path: Path, encoding: str | None, decimal: str | None
) -> Model:
    """As `load`, with any horizon, discount or terminal in `time` in place of the model's own.

    Tables may be a model only with those: a budget that carries over needs a horizon.
    """
    if not path.exists():
        raise ModelError(f"{printable(path)}: no such file or folder.")
    if path.is_dir() or path.suffix.lower() in (".xlsx", ".xlsm"):
        from .files.table import Reading
        from .tables.sources import fitted_earlier, sources_in
        from .tables.to_model import compile_tables

        reading = Reading(encoding, decimal)
        flat, budgets, keywords = compile_tables(sources_in(path, reading), reading, time)
        if keywords["evidence"] is None and fitted_earlier(path):
            keywords["evidence"] = Evidence(warnings=(_NO_EVIDENCE,))
        return Model(CompiledArms(flat), budgets, **keywords)
    if path.suffix.lower() != ".py":
        raise ModelError(
            f"{printable(path)}: expected a folder of CSV tables, an .xlsx workbook or a .py file."
        )
    model = _run_script(path)
    return copy_of(model, **time) if time else model


def _run_script(path: Path) -> Model:
    try:  # Standard output may be carrying JSON.
        with importing_from(path.resolve().parent), contextlib.redirect_stdout(sys.stderr):
            model = runpy.run_path(str(path), run_name="wcmdp_user_model").get("model")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        cause = error if isinstance(error, WcmdpError) else f"{type(error).__name__}: {error}"
        raise ModelError(printable(f"{path}{lines[-1] if lines else ''}: {cause}")) from error
    if not isinstance(model, Model):
        found = "has none" if model is None else f"its `model` is a {type(model).__name__}"
        raise ModelError(f"{printable(path)} must define `model = wm.Model(...)`, but {found}.")
    return model


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Imports look in `folder` first, as under `python file.py`.

    The last script's neighbours are forgotten. The caller's own modules make way for those of the
    same name in `folder`, and are put back afterwards.
    """
    with _turn:
        importlib.invalidate_caches()
        _take_out([name for name, old in _left_behind.items() if sys.modules.get(name) is old])
        _left_behind.clear()
        homes = _homes()
        hidden = _take_out([name for name in homes if homes[name] != folder and _has(folder, name)])
        callers = {Path(entry).resolve() for entry in sys.path}
        sys.path.insert(0, str(folder))
        try:
            yield
        finally:
            added = {Path(entry).resolve() for entry in sys.path} - callers
            for name, home in _homes().items():
                if name not in homes and home in added:
                    _left_behind[name] = sys.modules[name]
            sys.path.remove(str(folder))
            _take_out(hidden)
            sys.modules.update(hidden)


def _has(folder: Path, name: str) -> bool:
    spec = PathFinder.find_spec(name, [str(folder)])
    return bool(spec and spec.origin)  # a plain folder would lose to a module elsewhere


def _homes() -> dict[str, Path]:
    """The folder that each of the user's own top-level modules was imported from."""
    homes = {}
    for name, module in sys.modules.copy().items():
        if "." in name or name.startswith(("wcmdp_", "__")) or name in sys.stdlib_module_names:
            continue
        if (spec := getattr(module, "__spec__", None)) is None:
            continue
        place = next(iter(spec.submodule_search_locations or ()), spec.origin)
        is_source = (spec.origin or ".py").endswith(".py")  # compiled code cannot be loaded twice
        if place and is_source and _INSTALLED.isdisjoint(Path(place).parts):
            homes[name] = Path(place).parent.resolve()
    return homes


def _take_out(names: Collection[str]) -> dict[str, ModuleType]:
    """Remove those top-level modules and their submodules from the cache, and give them."""
    taken = [name for name in sys.modules.copy() if name.partition(".")[0] in names]
    return {name: sys.modules.pop(name) for name in taken}
