"""The `wcmdp` command, with the two that show what is installed: `list` and `example`."""

import inspect
import os
import signal
import sys
import warnings
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from ..acting.policy import POLICIES
from ..errors import SettingError, WcmdpError, WcmdpWarning
from ..plugins import Registry
from ..solving.solver import SOLVERS, Solver
from ..support.atomic import write_text
from ..support.parallel.processes import collect_seldom
from ..support.parallel.threads import interruptible
from ..support.presentation.display import View
from ..support.presentation.text import printable, sentence, unknown
from . import daily, fit, modelling, programme
from . import options as opt
from .options import GroupedCommand, spelt_out
from .outputs import Kind, claim

app = typer.Typer(
    help="Share scarce resources among many things that change at random.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"wcmdp-model {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the release.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command. Errors are short; set WCMDP_DEBUG=1 to see a traceback."""
    collect_seldom()
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", WcmdpWarning)
        warnings.showwarning = lambda message, *_, **__: _complain("Warning", message)
        try:
            with interruptible():
                app(prog_name="wcmdp", windows_expand_args=False)  # or `--missing "*"` lists files
        except KeyboardInterrupt:
            sys.exit(128 + signal.SIGINT)
        except Exception as error:
            if os.environ.get("WCMDP_DEBUG"):
                raise
            unforeseen = f"{type(error).__name__}: {error} (WCMDP_DEBUG=1 shows where)"
            _complain("Error", error if isinstance(error, WcmdpError | OSError) else unforeseen)
            sys.exit(1)


def _complain(kind: str, message: object) -> None:
    lines = map(printable, str(message).split("\n"))
    print(f"{kind}: " + "\n".join(lines), file=sys.stderr)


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
    name: Annotated[str | None, typer.Argument(help="Leave it out to see the choices.")] = None,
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


for command in (
    modelling.solve,
    modelling.compare,
    programme.forecast,
    modelling.check,
    fit.fit,
    fit.backtest,
    daily.export,
    daily.plan,
    daily.decide,
    daily.report,
    programme.programme,
    programme.app,
):
    app.command(cls=GroupedCommand)(spelt_out(command))
app.command()(modelling.paper)
app.command("list")(list_plugins)
app.command()(example)
