"""`reproduce`: what `wcmdp paper` does."""

import contextlib
import io
import os
from pathlib import Path
from typing import Any

import pandas as pd

from ..support.atomic import check_writable, write_files
from . import experiments
from .figures import NAMES, figures


def files_of_paper(folder: Path) -> list[Path]:
    """What `reproduce` writes: the two tables, then the figures."""
    return [folder / "ratios.csv", folder / "lyapunov.csv", *(folder / f"{n}.png" for n in NAMES)]


def reproduce(
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
) -> pd.DataFrame:
    """Write the CSV files and figures to the folder `out`, and return the table of ratios.

    Until it finishes, the study keeps a checkpoint in that folder, and resumes from it.

    Args:
        quick: Whether to stop at 800 arms and 1,000 steps.
        seed: A whole number, which fixes the result.
        workers: The most cores to use. By default, all. It does not change the result.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to run on.
    """
    folder, scale = Path(out), experiments.QUICK if quick else experiments.FULL
    files, checkpoint = files_of_paper(folder), folder / "checkpoint"
    check_writable(*files)
    ratios = experiments.ratios(
        scale, seed, workers=workers, executor=executor, checkpoint=checkpoint
    )
    recovery = experiments.recovery(scale.sizes[-1], seed)
    contents = [table.to_csv(index=False).encode() for table in (ratios, recovery)]
    for figure in figures(ratios, recovery).values():
        figure.savefig(image := io.BytesIO(), format="png")
        contents.append(image.getvalue())
    write_files(zip(files, contents, strict=True))
    for path in [*checkpoint.glob("cell-*.json"), checkpoint / "study.json"]:
        path.unlink()
    with contextlib.suppress(OSError):  # the user may keep something else there
        checkpoint.rmdir()
    return ratios
