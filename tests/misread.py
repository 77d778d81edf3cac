"""Synthetic logs whose readings may be wrong, and whose calls may do nothing."""

import numpy as np
import pandas as pd


def log(seed, n=400, periods=24, *, noise=0.0, spread=0.0, effect=0.0, calls="new", states=2):
    """Each arm moves to a neighbouring state, and a share `noise` of readings are one state off.

    `spread` is the standard deviation, among arms, of the logs of the chances of moving up and of
    moving down. A call restores the best state with chance `effect`. It follows each `new` bad
    reading, `mostly` so, every `bad` one, or comes at `random`.
    """
    rng, rows = np.random.default_rng(seed), []
    usual = 0.03 if noise else 0.12
    worse, better = (usual * np.exp(spread * rng.normal(size=(2, n)))).clip(max=0.45)
    state, before = rng.integers(states, size=n), np.zeros(n, int)
    for period in range(periods):
        slip = (rng.random(n) < noise) * rng.choice([-1, 1], n)
        read = np.where((state + slip >= 0) & (state + slip < states), state + slip, state - slip)
        luck = rng.random(n)
        called = {
            "new": read > before,
            "mostly": luck < np.where(read > before, 0.7, 0.1),
            "bad": read > 0,
            "random": luck < 0.2,
        }[calls]
        row = {"arm": np.arange(n), "period": period, "state": read}
        rows.append(pd.DataFrame(row | {"action": np.where(called, "call", "wait")}))
        luck = rng.random(n)
        state = (state + (luck < worse) - (luck > 1 - better)).clip(0, states - 1)
        state, before = state * ~(called & (rng.random(n) < effect)), read
    return pd.concat(rows, ignore_index=True)
