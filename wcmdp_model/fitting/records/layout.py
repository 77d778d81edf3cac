"""What the user says about a log: its columns, its codes and where its actions are."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ...errors import SettingError
from ...files.reader import Source
from ...support.presentation.text import quoted, sentence, unknown

TIME_ROLES = ("entry", "exit", "last_ok", "installed")  # of spells
ROLES = (
    *("arm", "period", "state", "action", "type"),
    *("event_arm", "event_period", "event_action", "failed", "count", *TIME_ROLES),
)
NO_COLUMN = "none"  # for the type, where a column of that name is something else
MINIMAL, RENEWAL = "minimal", "renewal"  # what a repair does to an arm's age


def several(given: Any) -> tuple[str, ...]:
    """The texts of none, one or several values."""
    return () if given is None else tuple(map(str, np.ravel(np.array(given, object))))


def _columns(given: Mapping[str, str | Sequence[str] | None] | None) -> dict[str, tuple[str, ...]]:
    columns = {role: several(names) for role, names in (given or {}).items()}
    if columns.get("type") in ((), ("",)):
        columns["type"] = (NO_COLUMN,)
    for role, names in columns.items():
        if role not in ROLES:
            raise SettingError(sentence(unknown("column role", role, ROLES)))
        if not names or (len(names) > 1 and not role.endswith("arm")):
            raise SettingError(f"The {role} takes one column, not {len(names)}.")
    return columns


def _cuts(given: Any) -> tuple[float, ...]:
    try:
        cuts = tuple(float(cut) for text in several(given) for cut in text.split(","))
    except ValueError:
        cuts = (np.nan,)
    if not np.isfinite(cuts).all() or (np.diff(cuts) <= 0).any():
        raise SettingError(f"cuts must be rising numbers, like 60,70,80, not {quoted(given)}.")
    return cuts


def _works(given: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(given, Mapping):
        return tuple(
            (str(a), column) for a, columns in given.items() for column in several(columns)
        )
    if isinstance(given, tuple) and all(isinstance(pair, tuple) for pair in given):
        return given
    named = (text.partition("=") for text in several(given))
    return tuple((action.strip(), (column or action).strip()) for action, _, column in named)


def _eithers(given: Any) -> dict[str, tuple[str, ...]]:
    """From a mapping, or texts such as "alive=well,ill"."""
    if not isinstance(given, Mapping):
        given = dict(text.partition("=")[::2] for text in several(given))
    eithers = {}
    for reading, states in given.items():
        listed = states.split(",") if isinstance(states, str) else several(states)
        eithers[str(reading).strip()] = meant = tuple(filter(None, map(str.strip, listed)))
        if not meant:
            raise SettingError(
                f"either: list the states that {quoted(reading)} stands for, as in alive=well,ill."
            )
    return eithers


@attrs.frozen(eq=False)
class Layout:
    """The arguments of `fit` that have these names. `work` holds (action, column) pairs."""

    columns: dict[str, tuple[str, ...]] = attrs.field(default=None, converter=_columns)
    step: float | str | None = None
    missing: tuple[str, ...] = attrs.field(default=None, converter=several)
    cuts: tuple[float, ...] = attrs.field(default=None, converter=_cuts)
    idle: str | None = attrs.field(default=None, converter=attrs.converters.optional(str))
    events: "Source | None" = None
    work: tuple[tuple[str, str], ...] = attrs.field(default=None, converter=_works)
    changes: bool = False
    until: object = None
    either: dict[str, tuple[str, ...]] = attrs.field(default=None, converter=_eithers)
    ageing: bool = False
    signal: str | None = None
    seasons: bool = False
    since: object = None
    cumulative: bool = False
    repair: str | None = None

    def __attrs_post_init__(self) -> None:
        if self.spells:
            self._check_spells()
        else:
            self._check_readings()
        if self.signal and self.seasons:
            raise SettingError("A model has one signal, so give --signal or --seasons, not both.")
        if self.has_signal and (self.spells or self.changes or self.either):
            raise SettingError(
                "--signal and --seasons need a reading of one state in each period, so they go "
                "with neither spells, --changes nor --either."
            )

    def _check_readings(self) -> None:
        if self.until is not None and not self.changes:
            raise SettingError("--until ends a log with a row for each change. Give --changes too.")
        for name in "ageing", "since", "cumulative", "repair":
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise SettingError(
                    f"--{name} is for spells. Name their columns with --exit and --failed."
                )
        if "failed" in self.columns:
            if self.has_signal:
                raise SettingError(
                    "--failed goes with neither --signal nor --seasons. Write a failure as a "
                    "state, in a row of its own."
                )
        elif self.either and (self.cuts or self.changes):
            raise SettingError("--either goes with neither --cuts nor --changes. Leave one out.")

    def _check_spells(self) -> None:
        given = [name for name in ("cuts", "changes", "either", "work") if getattr(self, name)]
        given += [role for role in ("period", "state") if role in self.columns]
        if given:
            raise SettingError(f"--{given[0]} is for readings, not for spells. Leave it out.")
        has_end = "exit" in self.columns or (self.register and self.until is not None)
        if not has_end or not (self.register or {"failed", "last_ok"} & self.columns.keys()):
            raise SettingError(
                "Spells need --exit and --failed, and --entry unless every one begins at 0. A "
                "register of arms needs --exit or --until, and its list of failures as --events."
            )
        if self.repair not in (None, MINIMAL, RENEWAL):
            raise SettingError(
                f"repair must be {MINIMAL!r} or {RENEWAL!r}, not {quoted(self.repair)}."
            )
        if (self.repair or "installed" in self.columns) and not self.ageing:
            raise SettingError("--repair and --installed are about ages. Give --ageing too.")
        bounded = "last_ok" in self.columns
        if self.register and (bounded or self.cumulative or "event_action" in self.columns):
            raise SettingError(
                "Beside a register, --events is a list of failures at known times. Leave out "
                "--last-ok, --cumulative and --event-action."
            )
        if self.register and "failed" in self.columns:
            raise SettingError(
                "Beside spells, --events is a list of failures, so leave out --failed, and name "
                "its times with --event-period. For actions, give the spells a column of them."
            )
        if bounded and (self.since is not None or self.until is not None):
            raise SettingError("--last-ok goes with neither --since nor --until. Give --entry.")

    def as_register(self, failures: Any, counted: bool) -> "Layout":
        """This layout, for a register whose `failures` are listed apart, and perhaps `counted`."""
        of_list = ("failed", "count") if counted else ("failed",)
        columns = {role: names for role, names in self.columns.items() if role not in of_list}
        return attrs.evolve(self, columns=columns, events=failures)

    @property
    def spells(self) -> bool:
        """Whether rows are times in which arms were watched, as against readings."""
        timed = self.columns.keys() & TIME_ROLES
        return bool(timed) or (self.since is not None and self.events is not None)

    @property
    def register(self) -> bool:
        """Whether the failures are in a list of their own."""
        return self.spells and self.events is not None

    @property
    def has_signal(self) -> bool:
        """Whether the chances go by a column that the arms share, or by the season."""
        return bool(self.signal or self.seasons)

    @property
    def typed(self) -> bool:
        """Whether a column may hold the arms' types."""
        return self.name("type") != NO_COLUMN

    @property
    def named(self) -> list[str]:
        """The optional columns that the user has named, and so must be there."""
        roles = ["action", "count", *["type"] * self.typed, *["failed"] * (not self.spells)]
        return [self.name(role) for role in roles if role in self.columns]

    def name(self, role: str) -> str:
        return self.columns.get(role, (role,))[0]

    @property
    def arm(self) -> tuple[str, ...]:
        return self.columns.get("arm", ("arm",))
