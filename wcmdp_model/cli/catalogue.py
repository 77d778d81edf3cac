"""Commands that show what is installed."""

import inspect
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from ..acting.policy import POLICIES
from ..errors import SettingError, WcmdpError
from ..plugins import Registry
from ..solving.solver import SOLVERS, Solver
from ..support.atomic import write_text
from ..support.presentation.display import View
from ..support.presentation.text import sentence, unknown
from . import options as opt
from .outputs import Kind, claim


def list_plugins() -> None:
    """List the solvers and policies, and which are usable here."""
    registries: dict[str, Registry[Any]] = {"Solvers": SOLVERS, "Policies": POLICIES}
    for title, registry in registries.items():
        rows = [(name, *_status(registry, name)) for name in registry.names()]
        print(View(title, ("name", "usable", "about"), rows, labels=3).text(), end="\n\n")
    print("Any other LP solver that Pyomo knows works by its name.")


def _status(registry: Registry[Any], name: str) -> tuple[str, str]:
    try:
        plugin = registry.load(name)
    except WcmdpError as error:
        return "no", str(error)
    if issubclass(plugin, Solver) and (reason := plugin().missing()):
        return "no", reason
    return "yes", inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]


def example(
    name: Annotated[str | None, Argument(help="Leave it out to see the choices.")] = None,
    force: opt.Force = False,
) -> None:
    """Copy a starter model to the current folder."""
    starters = {
        file.name.removesuffix(".py"): file.read_text("utf-8")
        for file in sorted(resources.files("wcmdp_examples").iterdir(), key=lambda file: file.name)
        if file.name.endswith(".py") and not file.name.startswith("_")
    }
    if name is None:
        rows = [(key, text.partition("\n")[0].strip('"')) for key, text in starters.items()]
        print(View("Examples", ("name", "about"), rows, labels=2).text())
        return
    key = name.removesuffix(".py").replace("-", "_")
    if key not in starters:
        raise SettingError(sentence(unknown("example", name, starters)))
    target = Path(f"{key}.py")
    unedited = Kind("an unedited example", lambda path: path.read_text("utf-8") == starters[key])
    claim(unedited, target, force=force)
    write_text(target, starters[key])
    print(f"Wrote {target}. Try: wcmdp compare {target}, or: python {target}")
