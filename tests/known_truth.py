"""Synthetic fleets whose true chances are known, to count how often forecast bands hold."""

import warnings

import numpy as np
import pandas as pd

import wcmdp_model as wm

USUAL = np.array(
    [
        [[0.85, 0.13, 0.02], [0.05, 0.75, 0.20], [0.02, 0.08, 0.90]],
        [[0.95, 0.04, 0.01], [0.70, 0.25, 0.05], [0.50, 0.30, 0.20]],
    ]
)
KINDS = {  # arms, periods, the share of readings that are taken, and the spread of the periods
    "small": (40, 8, 1.0, 0.0),
    "large": (600, 10, 1.0, 0.0),
    "with gaps": (300, 12, 0.5, 0.0),
    "good and bad periods": (600, 10, 1.0, 0.25),
}
STEPS = 8


class Fleet:
    """Arms are good (0), worn (1) or bad (2). In the log, a fix comes at random."""

    def __init__(self, seed, n, periods, read, spread):
        self.rng, self.n, self.spread, rows = np.random.default_rng(seed), n, spread, []
        self.states = self.rng.integers(3, size=n)
        for period in range(periods + 1):
            fixed = self.rng.random(n) < 0.15
            shown = fixed | (self.rng.random(n) < read) | (period in (0, periods))
            row = {"arm": np.arange(n), "period": period, "state": self.states}
            rows.append(pd.DataFrame(row | {"action": np.where(fixed, "fix", "none")})[shown])
            if period < periods:
                self.step(fixed)
        self.log = pd.concat(rows)

    def step(self, fixed):
        odds = USUAL * np.exp(self.spread * self.rng.normal() * np.array([1, 0, -1]))
        chances = (odds / odds.sum(-1, keepdims=True))[fixed.astype(int), self.states]
        self.states = (self.rng.random((self.n, 1)) > chances.cumsum(1)[:, :2]).sum(1)

    def model(self):
        with warnings.catch_warnings(action="ignore", category=wm.WcmdpWarning):
            found = wm.fit(self.log, step=1, idle="none", untried="fix")
        payoffs = pd.DataFrame(
            [(s, a, 1 - s / 2, int(a == "fix")) for s in range(3) for a in ("none", "fix")],
            columns=["state", "action", "reward", "crew"],
        )
        crew = pd.DataFrame({"budget": ["crew"], "limit": [self.n // 10]})
        tables = found.transitions, payoffs, found.arms, crew
        return wm.Model.from_tables(*tables, evidence=found.evidence)


def held(seed, kind, runs=100, **options):
    """Whether each later share lies in the band of the forecast, under the policy `priority`."""
    fleet = Fleet(seed, *KINDS[kind])
    solution = fleet.model().solve()
    table = wm.forecast(solution, "priority", steps=STEPS, replications=runs, seed=seed, **options)
    model, policy, found = solution.model, wm.policy_class("priority")(solution), []
    for step in range(1, STEPS + 1):
        actions = model.decode_actions(policy.act(model.encode_states(map(str, fleet.states))))
        fleet.step(np.array(actions) == "fix")
        for state in range(3):
            low, high = (table.loc[step, f"{end} state: {state}"] for end in ("low", "high"))
            found.append(low - 1e-9 <= np.mean(fleet.states == state) <= high + 1e-9)
    return found
