"""Writes the reference of the interface and of the commands, from docstrings and `--help`."""

import functools
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from typer.testing import CliRunner

from wcmdp_model.cli import app

MODULES = ["", ".instances", ".gym", ".testing", ".paper", ".kernels", ".pricing"]
_NOTICE = "<!-- `make docs` writes this page from {}. Edit those, and not this. -->"
_RESULTS = {  # The library makes these, so their arguments are not part of the interface.
    *("Backtest", "Comparison", "Criterion", "Diagnosis", "Fit", "FlatModel", "Graph", "Plan"),
    *("Result", "ShardedSolution", "Solution", "WhatIf"),
}


def public() -> Iterator[tuple[str, Any]]:
    """Each module, and then its names, each followed by its members."""
    for suffix in MODULES:
        module = importlib.import_module(f"wcmdp_model{suffix}")
        yield module.__name__, module
        for name in sorted(module.__all__, key=str.casefold):
            thing = getattr(thing := getattr(module, name), "py_func", thing)
            ours = getattr(thing, "__module__", "").startswith("wcmdp")
            if ours and (inspect.isclass(thing) or inspect.isfunction(thing)):
                yield name, thing
                yield from _members(name, thing) if inspect.isclass(thing) else ()


def _members(owner: str, kind: type) -> Iterator[tuple[str, Any]]:
    for name, member in sorted(vars(kind).items()):
        member = getattr(member, "__func__", member)
        shown = inspect.isfunction(member) or isinstance(
            member, property | functools.cached_property
        )
        if shown and not name.startswith("_"):
            yield f"{owner}.{name}", member


def arguments(name: str, thing: Any) -> list[inspect.Parameter] | None:
    """Those that a user gives. None for what a user does not call."""
    result = name in _RESULTS or (inspect.isclass(thing) and issubclass(thing, Exception | tuple))
    if result or not callable(thing):
        return None
    given = inspect.signature(thing).parameters.values()
    return [p for p in given if p.name not in ("self", "cls") and not p.name.startswith("_")]


def _signature(name: str, given: list[inspect.Parameter]) -> str:
    bare = [parameter.replace(annotation=parameter.empty) for parameter in given]
    text = name + str(inspect.Signature(bare)).replace("NOTHING", "...")
    return textwrap.fill(text, 96, subsequent_indent="    ")


def _prose(thing: Any) -> str:
    """The docstring, with its `Args:` as a list."""
    text, _, listed = inspect.cleandoc(thing.__doc__ or "").partition("\n\nArgs:\n")
    items = re.sub(
        r"^    (\w+): ", r"- `\1`: ", listed.replace("\n        ", " "), flags=re.MULTILINE
    )
    return f"{text}\n\n{items}".strip()


def _fields(kind: type) -> str:
    """The public attributes, with the comments that stand beside them in the source."""
    lines = re.findall(
        r"^    ([a-z]\w*): .*?(?:  # (?!type:)(.*))?$", inspect.getsource(kind), re.MULTILINE
    )
    lines = [
        (name, note) for name, note in lines if note or f"`{name}`" not in (kind.__doc__ or "")
    ]
    fields = (
        f"- `{name}`" + f": {note}" * bool(note)
        for name, note in lines
        if name in kind.__annotations__
    )
    return "\n".join(fields)


def interface() -> str:
    parts = [
        "# Interface",
        _NOTICE.format("the docstrings"),
        "Use `import wcmdp_model as wm`. Only the names on this page are public. The\n"
        "[glossary](glossary.md) has their units. "
        "A shape such as `[state, action]` lists an array's axes.",
    ]
    for name, thing in public():
        if inspect.ismodule(thing):
            parts += [f"## {name}", _prose(thing).partition("\n\n")[0]]
            continue
        given = arguments(name, thing)
        parts.append(f"{'####' if '.' in name else '###'} {name}")
        parts += [] if given is None else [f"```py\n{_signature(name, given)}\n```"]
        parts.append(_prose(thing))
        parts += [_fields(thing)] if given is None and inspect.isclass(thing) else []
    return "\n\n".join(filter(None, parts)) + "\n"


def commands() -> str:
    group: Any = typer.main.get_command(app)
    parts = ["# Commands", _NOTICE.format("each command's `--help`")]
    for words in [[], *([name] for name in group.commands)]:
        shown = CliRunner().invoke(app, [*words, "--help"], prog_name="wcmdp", terminal_width=100)
        parts += [f"## {' '.join(['wcmdp', *words])}", f"```text\n{shown.output.strip()}\n```"]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    for page in interface, commands:
        (Path(__file__).parent / "reference" / f"{page.__name__}.md").write_text(page(), "utf-8")
