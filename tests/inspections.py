"""A small model that is fitted to synthetic inspections, with IDs as untidy as real ones."""

import functools
import warnings

import numpy as np
import pandas as pd

import wcmdp_model as wm

IDS = ["1 -  32/", "A7", "2 -  9/1", "B 1", "B1", *(f"C{k}" for k in range(35))]


@functools.cache
def bridges():
    """Readings run from 45 to 100, in bands cut at 60 and 80. There is money for one repair."""
    rng = np.random.default_rng(0)
    readings = np.linspace(60, 100, len(IDS))[:, None] - rng.uniform(0, 4, (len(IDS), 6)).cumsum(1)
    rows = [(arm, year, readings[k, year]) for k, arm in enumerate(IDS) for year in range(6)]
    with warnings.catch_warnings(action="ignore", category=wm.WcmdpWarning):
        fit = wm.fit(pd.DataFrame(rows, columns=["arm", "period", "state"]), cuts=[60, 80])
    idle, states = fit.transitions["action"][0], ["under 60", "60-80", "80 up"]
    repair = fit.transitions[:1].assign(
        state="under 60", action="repair", next_state="80 up", probability=1.0
    )
    pay = [(state, idle, worth, 0) for worth, state in enumerate(states)]
    actions = pd.DataFrame(
        [*pay, ("under 60", "repair", 0, 1)], columns=["state", "action", "reward", "money"]
    )
    budgets = pd.DataFrame({"budget": ["money"], "limit": [1]})
    moves = pd.concat([fit.transitions, repair])
    model = wm.Model.from_tables(moves, actions, fit.arms, budgets, evidence=fit.evidence)
    return model.with_time(3)
