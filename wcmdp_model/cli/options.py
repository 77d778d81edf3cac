"""The arguments that several commands share."""

import contextlib
import json
import math
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

from ..errors import SettingError
from ..support.presentation.text import quoted, typed_value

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
