"""Runs a benchmark's function on an earlier release, from this repository's history."""

import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .measure import in_new_process

_ROOT = Path(__file__).parent.parent


def at_release(function: Callable[..., Any], *arguments: object, commit: str = "121a349") -> Any:
    """The release is installed in a folder that comes first on the path."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(["git", "archive", "-o", folder / "old.tar", commit], cwd=_ROOT, check=True)
        with tarfile.open(folder / "old.tar") as archive:
            archive.extractall(folder / "old", filter="data")
        install = "-m pip install -q --no-deps --no-index --no-build-isolation --target site ./old"
        subprocess.run([sys.executable, *install.split()], cwd=folder, check=True)
        for own in "benchmarks", "tests":
            (folder / "site" / own).symlink_to(_ROOT / own)
        environment = os.environ | {"PYTHONPATH": str(folder / "site")}
        return in_new_process(function, *arguments, cwd=folder / "site", env=environment)
