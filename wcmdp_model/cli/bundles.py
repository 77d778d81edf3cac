"""Arguments that several commands share, declared once as the fields of a named tuple."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand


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
