"""The HISTORY argument, with the flags that say how to read it and how to fit it."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from ..fitting import fit as fitting
from . import options as opt


def _flag(task: str, meaning: str, metavar: str | None = None, switch: str | None = None) -> Any:
    """An option that the help lists under its `task`. A `switch` has no --no- form."""
    return Option(*filter(None, [switch]), help=meaning, metavar=metavar, rich_help_panel=task)


_columns = partial(_flag, "Columns of the log")
_time = partial(_flag, "Time")
_states = partial(_flag, "States")
_actions = partial(_flag, "Actions")
_failures = partial(_flag, "Spells and failures")
_chances = partial(_flag, "What the chances depend on")
_arms = partial(_flag, "The table of arms")

_ARM_HELP = "The column that names the arm. Repeat it if several do."
ColumnName = Annotated[str | None, _columns("The log's name for this column.", "COLUMN")]
EventColumn = Annotated[str | None, _actions("The events file's name for this column.", "COLUMN")]


class RecordsSource(NamedTuple):
    """A command whose first parameter is one of these gets all its fields, from `spelt_out`."""

    paths: Annotated[
        list[Path],
        Argument(
            metavar="HISTORY...",
            help="A log with arm, period, state, action and type, or a wide sheet; or several.",
        ),
    ]

    arm: Annotated[list[str] | None, _columns(_ARM_HELP, "COLUMN")] = None
    period: ColumnName = None
    state: ColumnName = None
    action: ColumnName = None
    type: Annotated[
        str | None, _columns("The log's name for this column, or none for no types.", "COLUMN|none")
    ] = None
    count: Annotated[
        str | None, _columns("How many arms a row stands for, or its weight.", "COLUMN")
    ] = None  # type: ignore[assignment]  # it hides the tuple's method

    step: Annotated[str | None, _time("Such as 1 or '7 days'. By default, the shortest gap.")] = (
        None
    )
    dates: Annotated[str | None, _time("day-first, month-first or year-first.", "ORDER")] = None
    changes: Annotated[
        bool, _time("Each row is dated when its state began.", switch="--changes")
    ] = False
    since: Annotated[str | None, _time("When the records of failures begin.", "DATE")] = None
    until: Annotated[
        str | None, _time("When the records of failures, or of --changes, end.", "DATE")
    ] = None
    gaps: Annotated[str, _time("Use readings at any gap, or only one step apart.", "use|skip")] = (
        "use"
    )
    exact: Annotated[list[str] | None, _time("Its dates are exact, as a death's are.", "STATE")] = (
        None
    )

    cuts: Annotated[
        str | None, _states("Band a measurement. Each cut opens the higher band.", "60,70,80")
    ] = None
    missing: Annotated[
        list[str] | None, _states("A code for no reading. Repeat it for more.", "VALUE")
    ] = None
    either: Annotated[
        list[str] | None, _states("It stands for one of several: alive=well,ill.", "READING=STATES")
    ] = None
    one_way: Annotated[bool, _states("An idle arm never gets better.", switch="--one-way")] = False
    best: Annotated[
        str | None, _states("The good end. By default, the one that idle arms leave.", "low|high")
    ] = None
    order: Annotated[
        str | None, _states("All the states, best first: good,worn,failed.", "STATES")
    ] = None

    idle: Annotated[
        str | None, _actions("What an arm gets between rows, and where a cell is blank.", "ACTION")
    ] = None
    work: Annotated[
        list[str] | None,
        _actions(
            "A column with the date of a work. Repeat it; in one step, the first counts.",
            "ACTION=COLUMN",
        ),
    ] = None
    events: Annotated[
        Path | None, _actions("Dated actions, or the failures of a register.", "FILE")
    ] = None
    event_arm: Annotated[list[str] | None, _actions(_ARM_HELP, "COLUMN")] = None
    event_period: EventColumn = None
    event_action: EventColumn = None
    untried: Annotated[
        list[str] | None,
        _actions("Allow it where it was never taken, with a borrowed effect.", "ACTION"),
    ] = None

    entry: Annotated[str | None, _failures("When a spell began. By default, 0.", "COLUMN")] = None
    exit: Annotated[str | None, _failures("When a spell ended.", "COLUMN")] = None
    failed: Annotated[
        str | None,
        _failures("1 if a spell ended in a failure, or one followed a reading.", "COLUMN"),
    ] = None
    last_ok: Annotated[
        str | None,
        _failures("The last inspection passed. A failure came by --exit.", "COLUMN|none"),
    ] = None
    cumulative: Annotated[
        bool, _failures("Each spell begins where the arm's last one ended.", switch="--cumulative")
    ] = False
    ageing: Annotated[
        bool, _failures("The spells' times are ages, and the state is the age.", switch="--ageing")
    ] = False
    installed: Annotated[
        str | None, _failures("With --ageing, when the arm was new.", "COLUMN")
    ] = None
    repair: Annotated[
        str | None, _failures("It keeps the age, or makes the arm new.", "minimal|renewal")
    ] = None

    by: Annotated[str, _chances("Fit each type, or each arm.", "type|arm")] = "type"
    prior: Annotated[
        float, _chances("The pool's weight, in observations. 0 gives raw frequencies.")
    ] = fitting.PRIOR
    features: Annotated[
        str, _chances("What each arm's chances depend on: age,material.", "COLUMNS")
    ] = ""
    signal: Annotated[
        str | None, _chances("What all arms share, such as the weather.", "COLUMN")
    ] = None
    seasons: Annotated[
        bool, _chances("Fit each month, quarter or weekday of the dates.", switch="--seasons")
    ] = False

    cost_weight: Annotated[
        str, _arms("Their product scales an arm's costs: length,width.", "COLUMNS")
    ] = ""
    reward_weight: Annotated[str, _arms("Their product scales an arm's rewards.", "COLUMNS")] = ""
    keep: Annotated[str, _arms("They go along to work lists: name,road.", "COLUMNS")] = ""
    group: Annotated[str | None, _arms("Each arm's group, such as its region.", "COLUMN")] = None

    encoding: opt.Encoding = None
    decimal: opt.Decimal = None

    @property
    def inputs(self) -> list[Path]:
        from ..fitting.records.shapes import each_source

        return [*map(Path, map(str, each_source(self.paths))), *filter(None, [self.events])]

    def options(self) -> dict[str, Any]:
        """The keywords of `fit`."""
        from ..fitting.records.layout import ROLES

        given = self._asdict()
        named = {role: given.pop(role) for role in ROLES}
        given["columns"] = {role: name for role, name in named.items() if name}
        del given["paths"]
        return given
