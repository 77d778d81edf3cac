"""Arguments that several commands share, declared once as the fields of a named tuple."""

import functools
import inspect
from collections.abc import Callable
from typing import Any


def spelt_out(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer needs it, with a parameter for each field of its first one.

    The first field is the command's argument, and takes that parameter's name.
    """
    first, *own = inspect.signature(command).parameters.values()
    if not hasattr(bundle := first.annotation, "_fields"):
        return command
    argument, *flags = inspect.signature(bundle).parameters.values()

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(bundle(*(given.pop(each.name) for each in (first, *flags))), **given)

    parameters = [argument.replace(name=first.name), *own, *flags]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
