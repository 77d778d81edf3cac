"""Writes the reference of the interface and of the commands, from docstrings and `--help`."""

import functools
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import typer
from typer.testing import CliRunner

import wcmdp_model as wm
from wcmdp_model.cli import app

TASKS = {  # Every public name of `wcmdp_model` itself, with those that are needed most first.
    "Start here": "Arm Action Budget Model Solution compare plan decide",
    "Set targets and rules": "Target SideConstraint Commitment Signal Words",
    "Build arms": "arms_from rates by_step by_signal product lasting resting hidden",
    "Read tables and records": "load fit Fit backtest Backtest",
    "Judge policies": "simulate Result Comparison iterate Step SetBudget SetStates",
    "Size a budget": "what_if WhatIf least_budget least_budget_range",
    "Forecast and report": "forecast plot_forecast headlines Runs programme programme_totals "
    "write_programme write_report",
    "Run a plan each day": "Plan load_plan first_work_list write_table",
    "Solve on a cluster": "ShardedModel ShardedSolution",
    "Check the guarantee": "diagnose Diagnosis Lyapunov",
    "Write a plug-in": "Policy policy_class Solver PyomoSolver Answer FlatModel Graph Criterion "
    "Progress",
    "Handle errors": "WcmdpError ModelError SettingError SolverError PolicyError WcmdpWarning",
}
MODULES = "instances", "gym", "testing", "paper", "kernels", "pricing"  # each is a section too
_NOTICE = "<!-- `make docs` writes this page from {}. Edit those, and not this. -->"
_RESULTS = {  # The library makes these, so their arguments are not part of the interface.
    *("Backtest", "Comparison", "Criterion", "Diagnosis", "Fit", "FlatModel", "Graph", "Plan"),
    *("Result", "Runs", "ShardedSolution", "Solution", "WhatIf"),
}


class Section(NamedTuple):
    title: str
    opening: str
    things: dict[str, Any]  # the classes and functions, by name


def sections() -> Iterator[Section]:
    """One for each task, and then one for each further module."""
    grouped = " ".join(TASKS.values()).split()
    if lacking := sorted({*wm.__all__} - {*grouped, *MODULES}):
        raise LookupError(f"Add {', '.join(lacking)} to one of the TASKS in docs/generate.py.")
    for title, listed in TASKS.items():
        names = [name for name in listed.split() if name in wm.__all__]
        yield Section(title, ", ".join(f"`{name}`" for name in names), _ours(wm, names))
    for module in (importlib.import_module(f"wcmdp_model.{name}") for name in MODULES):
        names = sorted(module.__all__, key=str.casefold)
        yield Section(module.__name__, _prose(module).partition("\n\n")[0], _ours(module, names))


def _ours(module: ModuleType, names: list[str]) -> dict[str, Any]:
    """Those of the module's `names` that are classes or functions of the library."""
    found = {name: getattr(thing := getattr(module, name), "py_func", thing) for name in names}
    return {
        name: thing
        for name, thing in found.items()
        if (inspect.isclass(thing) or inspect.isfunction(thing))
        and thing.__module__.startswith("wcmdp")
    }


def entries(section: Section) -> Iterator[tuple[str, Any]]:
    """Each of the section's names, followed by its members."""
    for name, thing in section.things.items():
        yield name, thing
        yield from _members(name, thing) if inspect.isclass(thing) else ()


def public() -> Iterator[tuple[str, Any]]:
    for section in sections():
        yield from entries(section)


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
        "Use `import wcmdp_model as wm`. Only the names on this page are public. They are grouped\n"
        "by task, and the first group takes a model from its declaration to a work list. The\n"
        "[glossary](glossary.md) has their units. "
        "A shape such as `[state, action]` lists an array's axes.",
    ]
    for section in sections():
        parts += [f"## {section.title}", section.opening]
        for name, thing in entries(section):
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
