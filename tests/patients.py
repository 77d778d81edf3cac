"""Synthetic patients whose true chances are known, and the gain that a plan delivers on them.

Each row of chances is multiplied by exp(shift × (1, 0, −1)) and rescaled. Without a call the shift
is 0.35 (x1 + u), and a call adds 0.35 x2 + 0.2 v. Only x1 and x2 are in the log.
"""

import warnings

import numpy as np
import pandas as pd

import wcmdp_model as wm

STATES, ACTIONS = np.array(["well", "slipping", "lapsed"]), np.array(["none", "call"])
REWARDS = np.array([1, 0.5, 0])
USUAL = np.array(
    [
        [[0.85, 0.13, 0.02], [0.15, 0.60, 0.25], [0.02, 0.08, 0.90]],
        [[0.92, 0.07, 0.01], [0.55, 0.38, 0.07], [0.06, 0.19, 0.75]],
    ]
)
PAYOFFS = pd.DataFrame(
    [
        (state, action, reward, int(action == "call"))
        for state, reward in zip(STATES, REWARDS, strict=True)
        for action in ACTIONS
    ],
    columns=["state", "action", "reward", "calls"],
)


class Patients:
    """A tenth of them can be called at each step. With `alike`, they all have the usual chances."""

    def __init__(self, seed, n=500, placebo=False, alike=False):
        self.rng, self.n, self.rows = np.random.default_rng(seed), n, []
        self.x1, self.x2, u, v = self.rng.normal(size=(4, n)) * (not alike)
        response = (0.35 * self.x2 + 0.2 * v) * (not placebo)
        shifts = 0.35 * (self.x1 + u)[:, None] + np.outer(response, [0, 1])
        odds = USUAL[[0, 0 if placebo else 1]] * np.exp(shifts[..., None, None] * [1, 0, -1])
        self.chances = odds / odds.sum(-1, keepdims=True)  # [patient, action, state, next]
        self.states = self.rng.integers(3, size=n)

    def step(self, called):
        """Log today, and move on."""
        self.rows.append(self._today().assign(action=ACTIONS[called.astype(int)]))
        self.states = self.moved(self.states, called)

    def moved(self, states, called):
        chances = self.chances[np.arange(self.n), called.astype(int), states]
        return (self.rng.random((self.n, 1)) > chances.cumsum(1)[:, :2]).sum(1)

    def call_for(self, periods, worst_first=False):
        for _ in range(periods):
            order = np.argsort(self.rng.random(self.n) - worst_first * self.states)
            self.step(np.isin(np.arange(self.n), order[: self.n // 10]))
        return self

    def explore_for(self, periods, every=20, share=0.1, **options):
        """Follow a plan that spends a `share` on trials, and fit again `every` so many steps."""
        for period in range(periods):
            if period % every == 0:
                plan = wm.plan(self.model(untried="call", **options), "lagrangian")
            work = wm.decide(plan, self._today()[["arm", "state"]], explore=share, seed=period)
            self.step(np.isin(np.arange(self.n), work.query("action == 'call'")["arm"].astype(int)))
        return self

    def log(self):
        return pd.concat([*self.rows, self._today().assign(action="none")])

    def model(self, **options):
        """The fitted model, with the true rewards and budget."""
        with warnings.catch_warnings(action="ignore", category=wm.WcmdpWarning):
            found = wm.fit(self.log(), idle="none", **options)
        budgets = pd.DataFrame({"budget": ["calls"], "limit": [self.n // 10]})
        tables = found.transitions, PAYOFFS, found.arms, budgets
        return wm.Model.from_tables(*tables, evidence=found.evidence)

    def possible_gain(self, steps=400):
        """That of `lagrangian` with perfect knowledge."""
        rewards = np.broadcast_to(REWARDS[:, None], (self.n, 3, 2))
        costs = np.broadcast_to([[0], [1]], (self.n, 3, 2, 1))
        budgets = [wm.Budget("calls", self.n // 10)]
        truth = wm.Model.from_arrays(self.chances.swapaxes(1, 2), rewards, costs, budgets)
        return self._gain(wm.policy_class("lagrangian")(truth.solve()).act, steps, 100, 1)

    def delivered_gain(self, solution, steps=400, warmup=100, runs=1):
        """For each patient and step, by the fitted model's `lagrangian` in the true world."""
        model, policy = solution.model, wm.policy_class("lagrangian")(solution)
        codes = np.array([model.encode_states([state] * self.n) for state in STATES])
        calling = np.array([own.index("call") for own in model.flat.labels.actions])

        def calls(states):
            chosen = policy.act(codes[states, np.arange(self.n)])
            return chosen == calling[model.flat.arm_types]

        return self._gain(calls, steps, warmup, runs)

    def _gain(self, calls, steps, warmup, runs):
        """From today's states, on the same random numbers for every policy."""
        kept, totals = self.rng, []
        for choose in calls, lambda states: np.zeros(self.n):
            self.rng, total = np.random.default_rng(0), 0.0
            for _ in range(runs):
                states = self.states
                for step in range(warmup + steps):
                    total += REWARDS[states].mean() * (step >= warmup)
                    states = self.moved(states, choose(states))
            totals.append(total / runs / steps)
        self.rng = kept
        return totals[0] - totals[1]

    def _today(self):
        columns = {"state": STATES[self.states], "x1": self.x1, "x2": self.x2}
        return pd.DataFrame({"arm": np.arange(self.n), "period": len(self.rows), **columns})
