"""The MODEL argument, with the flags that say how to read it and what to aim for."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from ..errors import SettingError
from ..loading import load_under
from ..model import Model
from ..support.presentation.text import quoted
from ..support.settings import whole_number
from .options import Decimal, Encoding


class ModelSource(NamedTuple):
    """A command with a parameter `model: ModelSource` gets all of these, from `spelt_out`."""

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
