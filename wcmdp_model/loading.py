"""`load`: a `Model` from whatever the user keeps it in."""

import contextlib
import os
import runpy
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .compiled.evidence import Evidence
from .declare.from_arms import CompiledArms
from .errors import ModelError, WcmdpError
from .model import Model
from .support.neighbours import importing_from
from .support.presentation.text import printable

_NO_EVIDENCE = (
    "This model was fitted to records, but has no table of evidence, as earlier releases wrote "
    "none. So forecast bands show only random variation. They leave out sampling error in the "
    "chances, and good and bad periods, which are usually larger. Run `wcmdp fit` again to add "
    "them."
)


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
    return model._with(**time) if time else model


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
