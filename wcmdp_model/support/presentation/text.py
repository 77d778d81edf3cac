"""Wording for messages. Users' labels always pass through here, so they stay inert text."""

import contextlib
import difflib
import itertools
from collections.abc import Collection, Iterable
from decimal import Context, Decimal

import numpy as np


def printable(text: object) -> str:
    """`text` with its control characters spelt out, so that it cannot drive a terminal."""
    if (plain := str(text)).isprintable():
        return plain
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in plain)


def quoted(label: object) -> str:
    """A label as the user would type it."""
    return printable(repr(label.item() if isinstance(label, np.generic) else label))


def listing(labels: Collection[object], most: int = 6) -> str:
    """The first few labels, and how many more there are."""
    shown = ", ".join(map(quoted, itertools.islice(labels, most)))
    return shown + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


def unknown(kind: str, label: object, known: Collection[object]) -> str:
    """Say that `label` is not among `known`, with the near match or else the choices."""
    by_text = {str(option).casefold(): option for option in itertools.islice(known, 10_000)}
    near = difflib.get_close_matches(str(label).casefold(), by_text, n=1)
    if near:
        hint = f"Did you mean {quoted(by_text[near[0]])}?"
    else:
        hint = f"Choose from {listing(known, 12)}." if len(known) else "None is declared."
    return f"unknown {kind} {quoted(label)}. {hint}"


def sentence(text: str) -> str:
    """`text` with a capital first letter."""
    return text[:1].upper() + text[1:]


def counted(number: int, noun: str) -> str:
    """'1 arm', '2,000 arms'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def steps_in_words(steps: range) -> str:
    """'step 4', 'steps 0 to 6'."""
    return f"step {steps[0]:,}" if len(steps) == 1 else f"steps {steps[0]:,} to {steps[-1]:,}"


def tallied(number: float) -> str:
    """'2,000', or '1e+30' for a count too long to read."""
    return f"{number:,.0f}" if number < 1e15 else f"{Decimal(str(number)).normalize(Context(3)):g}"


def first_repeat(labels: Iterable[object]) -> str | None:
    """The text of the first label that reads the same as an earlier one."""
    seen: set[str] = set()
    for text in map(str, labels):
        if text in seen:
            return text
        seen.add(text)
    return None


def typed_value(text: str) -> int | float | str:
    """An option's value: a number, true or false if it reads as one, and otherwise the text."""
    for kind in int, float:
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)
