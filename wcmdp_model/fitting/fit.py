"""`fit`: estimate a model's transitions from a history log."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from ..errors import SettingError
from ..support.atomic import has_content, refuse_to_overwrite, write_files
from ..support.presentation.display import View, Viewable
from ..support.presentation.text import counted, listing, quoted
from ..support.settings import amount
from .checksums import CHECKSUMS, checksums_of, has_checksums

if TYPE_CHECKING:
    import pandas as pd

    from ..files.reader import Source
    from .estimators.sample import Sample
    from .records.history import History

PRIOR = 2.0
SELDOM = 10  # observations
_STARTERS = ("actions", "budgets")


@attrs.frozen(eq=False, repr=False)
class Fit(Viewable):
    """The four tables of a model, and the evidence for them.

    `actions` and `budgets` are starters, for the user to fill in. `counts` holds what was seen,
    or what is expected to have happened where readings are not one step apart.
    `thin` lists each (type, state, action) that was never or seldom seen, and its estimate.
    """

    transitions: pd.DataFrame
    arms: pd.DataFrame
    actions: pd.DataFrame
    budgets: pd.DataFrame
    counts: pd.DataFrame
    thin: pd.DataFrame
    _notes: tuple[str, ...]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write one CSV file for each table, all or none, and return the files written.

        Starters that are already there are kept, even with `overwrite`, so a new fit can reuse
        the rewards and budgets.
        """
        from ..files.writer import csv_bytes

        paths = files_of_fit(Path(folder))
        if not overwrite:
            refuse_to_overwrite(*paths.values())
        contents = {path: csv_bytes(getattr(self, name)) for name, path in paths.items()}
        checksums = {Path(folder, CHECKSUMS): checksums_of(contents)}
        write_files((contents | checksums | _backups(Path(folder), paths)).items())
        return list(paths.values())

    def _view(self) -> View:
        never = int((self.thin["seen"] == 0).sum())
        noun = "step" if self.counts["count"].dtype == float else "transition"
        title = (
            f"Fitted {counted(self.arms['type'].nunique(), 'type')} to "
            f"{counted(round(self.counts['count'].sum()), noun)} of "
            f"{counted(len(self.arms), 'arm')}. (Type, state, action) triples never seen: "
            f"{never:,}. Seen under {SELDOM} times: {len(self.thin) - never:,}."
        )
        rows = self.thin.sort_values("seen", kind="stable").head(10).to_numpy().tolist()
        more = [f"... and {len(self.thin) - len(rows):,} more in the table 'thin'."]
        notes = [*more[: len(self.thin) > len(rows)], *self._notes]
        return View(title, list(self.thin.columns), rows, notes, labels=5)


def _backups(folder: Path, paths: Mapping[str, Path]) -> dict[Path, bytes]:
    """Without checksums, nothing shows whether these tables were edited, so copies are kept."""
    if has_checksums(folder):
        return {}
    copies = {paths[name].with_suffix(".csv.bak"): paths[name] for name in ("transitions", "arms")}
    return {
        c: path.read_bytes() for c, path in copies.items() if has_content(path) and not c.exists()
    }


def files_of_fit(folder: Path) -> dict[str, Path]:
    """What `Fit.save` writes, by table."""
    from ..files.writer import csv_paths

    paths = csv_paths(folder, ("transitions", "arms", "counts", "thin", *_STARTERS))
    return {n: path for n, path in paths.items() if not (n in _STARTERS and has_content(path))}


def fit(
    history: Source,
    *,
    prior: float = PRIOR,
    by: str = "type",
    columns: Mapping[str, str | Sequence[str]] | None = None,
    step: float | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    missing: object = None,
    cuts: Sequence[float] | str | None = None,
    idle: str | None = None,
    events: Source | None = None,
    work: Mapping[str, str | Sequence[str]] | Sequence[str] | None = None,
    gaps: str = "use",
    exact: object = None,
    one_way: bool = False,
    best: object = None,
    order: Sequence[object] | str | None = None,
    features: Sequence[str] | str = (),
    cost_weight: Sequence[str] | str = (),
    reward_weight: Sequence[str] | str = (),
) -> Fit:
    """Estimate transitions from a log with `arm, period, state, action` and optionally `type`.

    `prior` is the weight, in observations, that pulls thin data toward the pooled estimate. `by`
    is "type" or "arm". `columns` maps those five names to the log's own. `step` is the time from
    one period to the next, such as 1 or "7 days"; by default it is the shortest gap.

    A wide sheet, with a column for each period, is read too. `missing` is a code for no reading, or
    several. `cuts` bands a measurement. `events` is a second table, of dated actions. `work` maps
    actions to columns that hold their dates; of two in one step, the first counts. `idle` names the
    action that a blank stands for.

    Readings count at any gap; with `gaps="skip"`, only those one step apart. `exact` names a state,
    or several, whose dates are exact, as a death's are. `one_way` says that an idle arm never gets
    better. `best` is the good end of the states, "low" or "high", by default the one that idle arms
    move away from. `order` lists the states, best first, where their labels do not show it.

    `features` names columns that each arm's chances depend on. `cost_weight` and `reward_weight`
    name columns whose product goes to the table of arms. Each is a list, or has commas between.
    """
    from ..files.table import Reading
    from .estimators import estimate
    from .estimators.sample import Assumptions, sample_of
    from .records.history import read_history
    from .records.layout import Layout
    from .records.traits import Wanted
    from .records.weights import weighted

    prior = amount(prior, "prior")
    if by not in ("type", "arm"):
        raise SettingError(f"by must be 'type' or 'arm', not {quoted(by)}.")
    layout = Layout(columns, step, missing, cuts, idle, events, work)
    wanted = Wanted(features, cost_weight, reward_weight)
    if wanted.features and by == "arm" and not prior:
        raise SettingError("With features and by 'arm', give a prior above 0: it is their weight.")
    log = read_history(history, layout, Reading(encoding, decimal, dates), wanted.columns(layout))
    sample = sample_of(log, Assumptions(gaps, exact, one_way, best, order))
    traits, cost_traits, reward_traits = wanted.read(log, Reading(decimal=decimal))
    arms, weight_notes = weighted(log, cost_weight=cost_traits, reward_weight=reward_traits)
    arms, arm_notes = arms.assign(type=arms[by]), list[str]()
    if traits or by == "arm":
        (counts, own), arm_notes = estimate.by_arm(log, sample, prior, traits, by == "arm")
    if by == "arm":
        table = own
    else:
        counts, table = estimate.by_type(log, sample, arms["type"], prior)
    transitions = _transitions(log, sample, table, arms["type"], _visited(counts, arms))
    thin = _thin(transitions, arms, counts, prior)
    absorbs = sample.stuck()[thin["state"].cat.codes] & (thin["seen"] == 0)
    thin.loc[absorbs & (thin["action"] == log.actions[log.idle]), "estimate"] = "never left"
    if traits and by == "type":  # the evidence stays by type, since arms share it
        known = arms[["arm", "type"]].merge(_visited(counts, arms))
        arms = arms.assign(type=arms["arm"])
        known = known[["arm", "state"]].rename(columns={"arm": "type"})
        transitions = _transitions(log, sample, own, arms["type"], known)
    actions, budgets = _starters(log, sample, arms)
    notes = (*sample.notes, *log.notes, *arm_notes, *weight_notes, *_caveats(log, thin))
    tables = transitions.drop(columns="seen"), arms, actions, budgets, counts, thin
    return Fit(*map(_plain, tables), notes)  # type: ignore[call-arg, arg-type]


def _transitions(
    log: History, sample: Sample, table: pd.DataFrame, types: pd.Series, known: pd.DataFrame
) -> pd.DataFrame:
    """The rows within reach of the `known` states. A type that was never read keeps them all."""
    import pandas as pd

    from .estimators.estimate import MOVE, with_absorbing, within_reach

    table = with_absorbing(table, log, sample, types)
    unread = table.loc[~table["type"].isin(known["type"]), ["type", "state"]]
    return within_reach(table, pd.concat([known, unread])).sort_values(["type", *MOVE])


def _visited(moves: pd.DataFrame, arms: pd.DataFrame) -> pd.DataFrame:
    """Every (type, state) that the tables mention."""
    import pandas as pd

    pairs = [moves, arms, moves.assign(state=moves["next_state"])]
    return pd.concat([table[["type", "state"]] for table in pairs]).drop_duplicates().dropna()


def _thin(
    transitions: pd.DataFrame, arms: pd.DataFrame, moves: pd.DataFrame, prior: float
) -> pd.DataFrame:
    import numpy as np
    import pandas as pd

    keys = ["type", "state", "action"]
    states = _visited(pd.concat([moves, transitions]), arms)
    triples = states.merge(moves[["action"]].drop_duplicates(), "cross")
    triples = triples.merge(transitions[[*keys, "seen"]].drop_duplicates(), "left")
    seen = triples["seen"]
    basis = np.select(
        [seen.isna(), seen == 0],
        ["left out, so not allowed", "borrowed from the pool"],
        "shrunk toward the pool" if prior else "raw frequencies",
    )
    triples = triples.assign(seen=seen.fillna(0).astype(int), estimate=basis)
    return triples[triples["seen"] < SELDOM].sort_values(keys)


def _starters(
    log: History, sample: Sample, arms: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The idle action is free. The others share one budget, as large as their past use."""
    import numpy as np
    import pandas as pd

    uses = np.bincount(sample.pairs.event_action, minlength=len(log.actions))
    busy = [log.actions[action] for action in np.argsort(-uses, kind="stable") if uses[action]]
    names, costs = [log.actions[log.idle], *busy], [0] + [1] * len(busy)
    sizes = np.asarray(arms.get("cost_weight", np.ones(len(arms))))
    past_use = uses.sum() / sample.pairs.gap.sum() * sizes.sum()
    limit = max(1, round(past_use), int(np.ceil(sizes.max())))
    actions = {"type": None, "state": None, "action": names, "reward": 0, "capacity": costs}
    return pd.DataFrame(actions), pd.DataFrame({"budget": ["capacity"], "limit": [limit]})


def _caveats(log: History, thin: pd.DataFrame) -> list[str]:
    notes, usual = [], log.actions[log.idle]
    stuck = thin[(thin["action"] == usual) & thin["estimate"].str.startswith("left out")]
    if len(stuck):
        pairs = [f"{kind}: {state}" for kind, state in stuck[["type", "state"]].to_numpy()]
        notes.append(
            f"The model will not load yet: nothing shows where {quoted(usual)} leads from "
            f"{listing(pairs)}. Add those rows to the transitions, or borrow with a prior."
        )
    if len(log.actions) > 1:
        notes.append(
            "Logged actions may be confounded: if staff acted on more than the state shows, the "
            "fitted effects of the actions are biased."
        )
    return notes


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    labels = dict.fromkeys(table.select_dtypes("category"), object)
    return table.astype(labels).reset_index(drop=True)
