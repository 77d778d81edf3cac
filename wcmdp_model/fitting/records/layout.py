"""What the user says about a log: its columns, its codes and where its actions are."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import SettingError
from ...files.reader import Source
from ...support.presentation.text import quoted, sentence, unknown

ROLES = ("arm", "period", "state", "action", "type", "event_arm", "event_period", "event_action")


def _several(given: Any) -> tuple[str, ...]:
    return () if given is None else tuple(map(str, np.ravel(np.array(given, object))))


def _columns(given: Mapping[str, str | Sequence[str]] | None) -> dict[str, tuple[str, ...]]:
    columns = {role: _several(names) for role, names in (given or {}).items()}
    for role, names in columns.items():
        if role not in ROLES:
            raise SettingError(sentence(unknown("column role", role, ROLES)))
        if not names or (len(names) > 1 and not role.endswith("arm")):
            raise SettingError(f"The {role} takes one column, not {len(names)}.")
    return columns


def _cuts(given: Any) -> tuple[float, ...]:
    try:
        cuts = tuple(float(cut) for text in _several(given) for cut in text.split(","))
    except ValueError:
        cuts = (np.nan,)
    if not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise SettingError(f"cuts must be rising numbers, like 60,70,80, not {quoted(given)}.")
    return cuts


def _works(given: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(given, Mapping):
        return tuple(
            (str(a), column) for a, columns in given.items() for column in _several(columns)
        )
    named = (text.partition("=") for text in _several(given))
    return tuple((action.strip(), (column or action).strip()) for action, _, column in named)


@attrs.frozen(eq=False)
class Layout:
    """The arguments of `fit` that have these names. `work` holds (action, column) pairs."""

    columns: dict[str, tuple[str, ...]] = attrs.field(default=None, converter=_columns)
    step: float | str | None = None
    missing: tuple[str, ...] = attrs.field(default=None, converter=_several)
    cuts: tuple[float, ...] = attrs.field(default=None, converter=_cuts)
    idle: str | None = attrs.field(default=None, converter=attrs.converters.optional(str))
    events: "Source | None" = None
    work: tuple[tuple[str, str], ...] = attrs.field(default=None, converter=_works)

    def name(self, role: str) -> str:
        return self.columns.get(role, (role,))[0]

    @property
    def arm(self) -> tuple[str, ...]:
        return self.columns.get("arm", ("arm",))
