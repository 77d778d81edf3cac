"""The HISTORY argument, with the flags that say how to read it and how to fit it."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from ..fitting import fit as fitting
from . import options as opt

ColumnName = Annotated[str | None, Option(metavar="COLUMN", help="The log's name for this column.")]
EventColumn = Annotated[
    str | None, Option(metavar="COLUMN", help="The events file's name for this column.")
]


class RecordsSource(NamedTuple):
    """A command whose first parameter is one of these gets all its fields, from `spelt_out`."""

    paths: Annotated[
        list[Path],
        Argument(
            metavar="HISTORY...",
            help="A log with arm, period, state, action and type, or a wide sheet; or several.",
        ),
    ]
    prior: Annotated[
        float, Option(help="The pool's weight, in observations. 0 gives raw frequencies.")
    ] = fitting.PRIOR
    by: Annotated[str, Option(metavar="type|arm", help="Fit each type, or each arm.")] = "type"
    step: Annotated[
        str | None, Option(help="Such as 1 or '7 days'. By default, the shortest gap.")
    ] = None
    arm: opt.ArmColumns = None
    period: ColumnName = None
    state: ColumnName = None
    action: ColumnName = None
    type: Annotated[
        str | None,
        Option(metavar="COLUMN|none", help="The log's name for this column, or none for no types."),
    ] = None
    entry: Annotated[
        str | None, Option(metavar="COLUMN", help="When a spell began. By default, 0.")
    ] = None
    exit: Annotated[str | None, Option(metavar="COLUMN", help="When a spell ended.")] = None
    failed: Annotated[
        str | None,
        Option(
            metavar="COLUMN", help="1 if a spell ended in a failure, or one followed a reading."
        ),
    ] = None
    count: Annotated[
        str | None, Option(metavar="COLUMN", help="How many arms a row stands for, or its weight.")
    ] = None  # type: ignore[assignment]  # it hides the tuple's method
    last_ok: Annotated[
        str | None,
        Option(metavar="COLUMN|none", help="The last inspection passed. A failure came by --exit."),
    ] = None
    cumulative: Annotated[
        bool, Option("--cumulative", help="Each spell begins where the arm's last one ended.")
    ] = False
    installed: Annotated[
        str | None, Option(metavar="COLUMN", help="With --ageing, when the arm was new.")
    ] = None
    repair: Annotated[
        str | None,
        Option(metavar="minimal|renewal", help="It keeps the age, or makes the arm new."),
    ] = None
    since: Annotated[
        str | None, Option(metavar="DATE", help="When the records of failures begin.")
    ] = None
    ageing: Annotated[
        bool, Option("--ageing", help="The spells' times are ages, and the state is the age.")
    ] = False
    changes: Annotated[
        bool, Option("--changes", help="Each row is dated when its state began.")
    ] = False
    until: Annotated[
        str | None,
        Option(metavar="DATE", help="When the records of failures, or of --changes, end."),
    ] = None
    either: Annotated[
        list[str] | None,
        Option(metavar="READING=STATES", help="It stands for one of several: alive=well,ill."),
    ] = None
    signal: Annotated[
        str | None, Option(metavar="COLUMN", help="What all arms share, such as the weather.")
    ] = None
    seasons: Annotated[
        bool, Option("--seasons", help="Fit each month, quarter or weekday of the dates.")
    ] = False
    missing: Annotated[
        list[str] | None, Option(metavar="VALUE", help="A code for no reading. Repeat it for more.")
    ] = None
    cuts: Annotated[
        str | None,
        Option(metavar="60,70,80", help="Band a measurement. Each cut opens the higher band."),
    ] = None
    idle: Annotated[
        str | None,
        Option(metavar="ACTION", help="What an arm gets between rows, and where a cell is blank."),
    ] = None
    work: Annotated[
        list[str] | None,
        Option(
            metavar="ACTION=COLUMN",
            help="A column with the date of a work. Repeat it; in one step, the first counts.",
        ),
    ] = None
    events: Annotated[
        Path | None, Option(metavar="FILE", help="Dated actions, or the failures of a register.")
    ] = None
    event_arm: opt.ArmColumns = None
    event_period: EventColumn = None
    event_action: EventColumn = None
    gaps: Annotated[
        str, Option(metavar="use|skip", help="Use readings at any gap, or only one step apart.")
    ] = "use"
    exact: Annotated[
        list[str] | None, Option(metavar="STATE", help="Its dates are exact, as a death's are.")
    ] = None
    one_way: Annotated[bool, Option("--one-way", help="An idle arm never gets better.")] = False
    best: Annotated[
        str | None,
        Option(metavar="low|high", help="The good end. By default, the one that idle arms leave."),
    ] = None
    order: Annotated[
        str | None, Option(metavar="STATES", help="All the states, best first: good,worn,failed.")
    ] = None
    untried: Annotated[
        list[str] | None,
        Option(metavar="ACTION", help="Allow it where it was never taken, with a borrowed effect."),
    ] = None
    features: Annotated[
        str, Option(metavar="COLUMNS", help="What each arm's chances depend on: age,material.")
    ] = ""
    cost_weight: Annotated[
        str, Option(metavar="COLUMNS", help="Their product scales an arm's costs: length,width.")
    ] = ""
    reward_weight: Annotated[
        str, Option(metavar="COLUMNS", help="Their product scales an arm's rewards.")
    ] = ""
    keep: Annotated[
        str, Option(metavar="COLUMNS", help="They go along to work lists: name,road.")
    ] = ""
    group: Annotated[
        str | None, Option(metavar="COLUMN", help="Each arm's group, such as its region.")
    ] = None
    dates: Annotated[
        str | None, Option(metavar="ORDER", help="day-first, month-first or year-first.")
    ] = None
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
