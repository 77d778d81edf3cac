"""Let a script import its neighbours, and never another script's of the same name."""

import contextlib
import importlib
import sys
import threading
from collections.abc import Collection, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

_INSTALLED = {"site-packages", "dist-packages"}

_turn = threading.RLock()  # the path and the modules are the whole process's
_left_behind: dict[str, ModuleType] = {}  # by the last script, whose functions may yet import them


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
