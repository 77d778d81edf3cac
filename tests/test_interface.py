"""What has been released keeps working. `interface.txt` pins it, one promise on each line.

Adding to the interface adds lines: `python tests/test_interface.py > tests/interface.txt`.
Removing or changing a line is a break.
"""

import importlib
import inspect
from importlib import metadata
from pathlib import Path

import typer

from wcmdp_model.cli import app

MODULES = ["", ".gym", ".instances", ".kernels", ".paper", ".pricing", ".testing"]
MADE_BY_THE_LIBRARY = {
    "Backtest",
    "Comparison",
    "Criterion",
    "Diagnosis",
    "Fit",
    "FlatModel",
    "Graph",
    "Plan",
    "Result",
    "ShardedSolution",
    "Solution",
    "WhatIf",
}


def parameters(name, function):
    yield name
    for position, p in enumerate(
        inspect.signature(getattr(function, "py_func", function)).parameters.values()
    ):
        place = f"position {position}" if p.kind == p.POSITIONAL_OR_KEYWORD else p.kind.description
        if not p.name.startswith("_"):
            yield f"{name}({p.name}: {place}{'' if p.default is p.empty else f' = {p.default!r}'})"


def promises(name, thing):
    if not inspect.isclass(thing):
        is_function = inspect.isfunction(getattr(thing, "py_func", thing))
        yield from parameters(name, thing) if is_function else [name]
        return
    if not thing.__module__.startswith("wcmdp") or issubclass(thing, Exception):
        yield name
        return
    yield from [name] if thing.__name__ in MADE_BY_THE_LIBRARY else parameters(name, thing)
    for member, value in vars(thing).items():
        if not member.startswith("_"):
            yield from promises(f"{name}.{member}", getattr(value, "__func__", value))


def interface():
    for suffix in MODULES:
        module = importlib.import_module(f"wcmdp_model{suffix}")
        for name in module.__all__:
            yield from promises(f"wm{suffix}.{name}", getattr(module, name))
    for entry in metadata.distribution("wcmdp-model").entry_points:
        if entry.group.startswith("wcmdp."):
            yield from promises(f"{entry.group}:{entry.name}", entry.load())
    yield from (f"wcmdp {flag}" for p in typer.main.get_command(app).params for flag in p.opts)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"wcmdp {name} {flag}" for option in command.params for flag in option.opts)


def test_the_interface_is_as_pinned():
    pinned, present = (
        set(Path(__file__).with_name("interface.txt").read_text().splitlines()),
        set(interface()),
    )
    assert not pinned - present, "these released promises are broken"
    assert not present - pinned, "pin these additions"


if __name__ == "__main__":
    print(*sorted(set(interface())), sep="\n")
