"""The tables of a fit that are for its user: what is thin, and starters for rewards and budgets."""

import numpy as np
import pandas as pd

from ..support.presentation.text import listing, quoted
from .estimators.counting import ROW, visited
from .estimators.estimate import Estimated
from .records.history import History, Pairs

SELDOM = 10  # observations
_LEFT_OUT = "left out, so not allowed"


def thin_rows(found: Estimated, prior: float) -> pd.DataFrame:
    """Each group, state and action that was seldom seen, and what its estimate rests on."""
    arms = found.log.arms.assign(type=found.groups)
    states = visited(pd.concat([found.counts, found.grouped]), arms)
    triples = states.merge(found.counts[["action"]].drop_duplicates(), "cross")
    triples = triples.merge(found.grouped[[*ROW, "seen", "basis"]].drop_duplicates(), "left")
    seen, basis = triples["seen"], triples.pop("basis").fillna("").to_numpy(str)
    basis = np.select(
        [seen.isna(), basis != "", seen == 0],
        [_LEFT_OUT, basis, "borrowed from the pool"],
        "shrunk toward the pool" if prior else "raw frequencies",
    )
    triples = triples.assign(seen=seen.fillna(0).astype(int), estimate=basis)
    return triples[triples["seen"] < SELDOM].sort_values(ROW)


def starters(log: History, pairs: Pairs, arms: pd.DataFrame) -> tuple[pd.DataFrame, ...]:
    """The idle action is free. The others share one budget, as large as their past use."""
    events = pairs.event_action
    uses = np.bincount(events[events >= 0], minlength=len(log.actions))
    busy = [log.actions[action] for action in np.argsort(-uses, kind="stable") if uses[action]]
    names, costs = [log.actions[log.idle], *busy], [0] + [1] * len(busy)
    sizes = np.asarray(arms.get("cost_weight", np.ones(len(arms))))
    limit = max(1, round(uses.sum() / pairs.gap.sum() * sizes.sum()), int(np.ceil(sizes.max())))
    actions = {"type": None, "state": None, "action": names, "reward": 0, "capacity": costs}
    return pd.DataFrame(actions), pd.DataFrame({"budget": ["capacity"], "limit": [limit]})


def caveats(log: History, thin: pd.DataFrame) -> list[str]:
    notes, idle = [], log.actions[log.idle]
    left_out = thin[thin["estimate"] == _LEFT_OUT]
    if len(stuck := left_out[left_out["action"] == idle]):
        pairs = [f"{kind}: {state}" for kind, state in stuck[["type", "state"]].to_numpy()]
        notes.append(
            f"The model will not load yet: nothing shows where {quoted(idle)} leads from "
            f"{listing(pairs)}. Add those rows to the transitions, or borrow with a prior."
        )
    if len(never := left_out.loc[left_out["action"] != idle, "action"].unique()):
        notes.append(
            f"In some states the log never shows {listing(list(never))}, so no plan takes it "
            "there. To allow it, with its effect in the other states, give --untried ACTION."
        )
    if len(log.actions) > 1:
        notes.append(
            "Logged actions may be confounded: if staff acted on more than the state shows, the "
            "fitted effects of the actions are biased."
        )
    return notes
