"""The command that estimates a model from records."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..fitting import fit as fitting
from ..fitting.checksums import CHECKSUMS
from ..support.presentation.text import listing, printable
from . import options as opt
from .outputs import FIT, claim

ColumnName = Annotated[str | None, Option(metavar="COLUMN", help="The log's name for this column.")]
EventColumn = Annotated[
    str | None, Option(metavar="COLUMN", help="The events file's name for this column.")
]


def fit(
    history: Annotated[
        Path, Argument(help="A log with arm, period, state, action and type, or a wide sheet.")
    ],
    out: Annotated[Path, Option(help="The folder for the tables.")],
    prior: Annotated[
        float, Option(help="The pool's weight, in observations. 0 gives raw frequencies.")
    ] = fitting.PRIOR,
    by: Annotated[str, Option(metavar="type|arm", help="Fit each type, or each arm.")] = "type",
    step: Annotated[
        str | None, Option(help="Such as 1 or '7 days'. By default, the shortest gap.")
    ] = None,
    arm: opt.ArmColumns = None,
    period: ColumnName = None,
    state: ColumnName = None,
    action: ColumnName = None,
    type: ColumnName = None,
    missing: Annotated[
        list[str] | None, Option(metavar="VALUE", help="A code for no reading. Repeat it for more.")
    ] = None,
    cuts: Annotated[
        str | None,
        Option(metavar="60,70,80", help="Band a measurement. Each cut opens the higher band."),
    ] = None,
    idle: Annotated[
        str | None,
        Option(metavar="ACTION", help="What an arm gets between rows, and where a cell is blank."),
    ] = None,
    work: Annotated[
        list[str] | None,
        Option(
            metavar="ACTION=COLUMN",
            help="A column with the date of a work. Repeat it; in one step, the first counts.",
        ),
    ] = None,
    events: Annotated[
        Path | None, Option(metavar="FILE", help="Dated actions: arm, period and action.")
    ] = None,
    event_arm: opt.ArmColumns = None,
    event_period: EventColumn = None,
    event_action: EventColumn = None,
    gaps: Annotated[
        str, Option(metavar="use|skip", help="Use readings at any gap, or only one step apart.")
    ] = "use",
    exact: Annotated[
        list[str] | None, Option(metavar="STATE", help="Its dates are exact, as a death's are.")
    ] = None,
    one_way: Annotated[bool, Option("--one-way", help="An idle arm never gets better.")] = False,
    best: Annotated[
        str | None,
        Option(metavar="low|high", help="The good end. By default, the one that idle arms leave."),
    ] = None,
    order: Annotated[
        str | None, Option(metavar="STATES", help="All the states, best first: good,worn,failed.")
    ] = None,
    features: Annotated[
        str, Option(metavar="COLUMNS", help="What each arm's chances depend on: age,material.")
    ] = "",
    cost_weight: Annotated[
        str, Option(metavar="COLUMNS", help="Their product scales an arm's costs: length,width.")
    ] = "",
    reward_weight: Annotated[
        str, Option(metavar="COLUMNS", help="Their product scales an arm's rewards.")
    ] = "",
    dates: Annotated[
        str | None, Option(metavar="ORDER", help="day-first, month-first or year-first.")
    ] = None,
    encoding: opt.Encoding = None,
    decimal: opt.Decimal = None,
    force: opt.Force = False,
) -> None:
    """Estimate transitions from a history log."""
    inputs = [history, events] if events else [history]
    claim(FIT, *fitting.files_of_fit(out).values(), out / CHECKSUMS, inputs=inputs, force=force)
    given = {"arm": arm, "period": period, "state": state, "action": action, "type": type}
    given |= {"event_arm": event_arm, "event_period": event_period, "event_action": event_action}
    columns = {role: name for role, name in given.items() if name}
    found = fitting.fit(
        history,
        gaps=gaps,
        exact=exact,
        one_way=one_way,
        best=best,
        order=order,
        prior=prior,
        by=by,
        columns=columns,
        step=step,
        encoding=encoding,
        decimal=decimal,
        dates=dates,
        missing=missing,
        cuts=cuts,
        idle=idle,
        events=events,
        work=work,
        features=features,
        cost_weight=cost_weight,
        reward_weight=reward_weight,
    )
    written = [path.name for path in found.save(out, overwrite=True)]
    print(found, end="\n\n")
    print(f"Wrote {listing(written)} in {printable(out)}.")
    if {"actions.csv", "budgets.csv"}.isdisjoint(written):
        print("Your actions.csv and budgets.csv are kept.")
    else:
        print("Put your rewards and costs in actions.csv, and your limits in budgets.csv.")
