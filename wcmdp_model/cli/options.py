"""The arguments that several commands share."""

import contextlib
import functools
import inspect
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option
from typer.core import TyperCommand

from ..errors import SettingError
from ..loading import load_under
from ..model import Model
from ..support.presentation.text import quoted, typed_value
from ..support.settings import whole_number

ArmColumns = Annotated[
    list[str] | None,
    Option(metavar="COLUMN", help="The column that names the arm. Repeat it if several do."),
]
SolverName = Annotated[
    str | None, Option("--solver", help="See `wcmdp list`. By default, the fastest.")
]
PolicyNames = Annotated[
    list[str] | None,
    Option("--policy", help="Repeat it, or use commas. By default, all that suit the model."),
]
Steps = Annotated[
    int | None,
    Option("--steps", help="Steps that count in each run. By default, enough to be precise."),
]
Replications = Annotated[
    int | None, Option("--replications", help="Independent runs. By default, it suits the model.")
]
Warmup = Annotated[
    int | None,
    Option(
        "--warmup", help="Steps to discard first, in the long run. By default, a tenth of --steps."
    ),
]
Seed = Annotated[int, Option("--seed", help="The same seed gives the same result.")]
Workers = Annotated[int | None, Option("--workers", help="Cores to simulate on.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to simulate on.")
]
StepsBySize = Annotated[
    int | None, Option("--steps", help="By default, it suits the model's size.")
]
WarmupBySize = Annotated[
    int | None, Option("--warmup", help="In the long run. By default, half of --steps.")
]
Encoding = Annotated[
    str | None, Option("--encoding", help="Of files that are not UTF-8, such as cp1250.")
]
Decimal = Annotated[
    str | None,
    Option("--decimal", metavar=".|,", help="The decimal mark, where a table is ambiguous."),
]
Force = Annotated[
    bool, Option("--force", help="Replace a file that is not an earlier output of this command.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A Dask client for the scheduler at `address`, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise SettingError(
            '--scheduler needs the dask extra. Run: pip install "dask[distributed]"'
        ) from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise SettingError(f"No Dask scheduler answers at {quoted(address)}: {error}") from error
    with client:
        yield client


def split_names(given: list[str] | None) -> list[str] | None:
    return [name.strip() for text in given for name in text.split(",")] if given else None


def assignments(given: list[str] | None, flag: str) -> dict[str, Any]:
    """Repeated NAME=VALUE flags. A value that reads as a number, true or false becomes one."""
    values = {}
    for text in given or ():
        name, sign, value = text.rpartition("=")
        if not sign:
            raise SettingError(f"{flag} takes NAME=VALUE, not {quoted(text)}.")
        values[name.strip()] = typed_value(value.strip())
    return values


def print_json(data: Any) -> None:
    """Strict JSON: a figure that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(strict, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(data), indent=2))


class ModelSource(NamedTuple):
    """The MODEL argument, with the flags that say how to read it and what to aim for.

    A command with a parameter `model: ModelSource` gets all of these, from `spelt_out`.
    """

    path: Annotated[
        Path,
        Argument(metavar="MODEL", help="A folder of tables, an .xlsx workbook, or a .py file."),
    ]
    horizon: Annotated[
        str | None,
        Option(metavar="STEPS|none", help="Plan for this many steps. By default, the model's own."),
    ] = None
    discount: Annotated[
        float | None,
        Option(help="The factor for each step, or 1 for none. By default, the model's own."),
    ] = None
    terminal: Annotated[
        str | None,
        Option(
            metavar="long-run|none", help="Work out the values at the horizon from the long run."
        ),
    ] = None
    encoding: Encoding = None
    decimal: Decimal = None

    def load(self) -> Model:
        asked: dict[str, Any] = {} if self.discount is None else {"discount": self.discount}
        if self.horizon is not None:
            asked["horizon"] = _steps(self.horizon)
        if self.terminal is not None:
            asked["terminal"] = None if self.terminal.casefold() == "none" else self.terminal
        return load_under(asked, self.path, self.encoding, self.decimal)


def _steps(text: str) -> int | None:
    if text.casefold() == "none":
        return None
    try:
        steps = int(text)
    except ValueError:
        raise SettingError(
            f"--horizon takes a whole number of steps, or none, not {quoted(text)}."
        ) from None
    return whole_number(steps, "horizon", 1)


def spelt_out(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer needs it, with a parameter for each field of its first one.

    The first field is the command's argument, and takes that parameter's name.
    """
    first, *others = inspect.signature(command).parameters.values()
    if not hasattr(bundle := first.annotation, "_fields"):
        return command
    argument, *flags = inspect.signature(bundle).parameters.values()

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(bundle(*(given.pop(each.name) for each in (first, *flags))), **given)

    parameters = [argument.replace(name=first.name), *others, *flags]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


class GroupedCommand(TyperCommand):
    """A command whose plain help lists each option under the heading of its `rich_help_panel`."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or usual
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
