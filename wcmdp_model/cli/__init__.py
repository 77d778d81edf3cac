"""The `wcmdp` command."""

import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from .. import __version__
from ..errors import WcmdpError, WcmdpWarning
from ..support.parallel.processes import collect_seldom
from ..support.parallel.threads import interruptible
from ..support.presentation.text import printable
from . import catalogue, daily, fit, forecast, modelling, programme, theory
from .bundles import GroupedCommand, spelt_out

app = typer.Typer(
    help="Share scarce resources among many things that change at random.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    modelling.solve,
    modelling.compare,
    forecast.forecast,
    theory.check,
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
app.command()(theory.paper)
app.command("list")(catalogue.list_plugins)
app.command()(catalogue.example)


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
