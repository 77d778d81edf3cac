"""Whether bands hold and promises are kept, and what the evidence costs in time."""

import warnings
from collections.abc import Iterator
from unittest import mock

import numpy as np

import known_truth
import misread
import panels
import wcmdp_model as wm
from patients import Patients

from .measure import Figure, best_of

_LOGS = 10
_BY_ARM = {"by": "arm", "features": "x1,x2"}
_MISREAD = {  # the truth, and whether the fit should call it noisy and should withhold the gain
    "clean": ({"effect": 0.3}, False, False),
    "arms differ a little": ({"effect": 0.3, "spread": 0.3}, False, False),
    "arms differ much": (
        {"effect": 0.3, "spread": 1, "calls": "mostly", "states": 3},
        False,
        False,
    ),
    "placebo, 18% wrong": ({"noise": 0.18}, True, True),
    "placebo, 5% wrong": ({"noise": 0.05}, True, True),
    "placebo, 18% wrong, six readings": ({"noise": 0.18, "periods": 6}, None, True),
    "random calls that work, 10% wrong": (
        {"noise": 0.1, "calls": "random", "effect": 0.3},
        True,
        False,
    ),
}


def bands() -> Iterator[Figure]:
    found = list(panels.backtests())
    together = panels.together(found)
    each = "; ".join(f"{name} {own.held:.2f}" for name, own in found)
    yield Figure("later shares held on real panels", together.held, each, 0.8, 0.97)
    width = (together.table["high"] - together.table["low"]).mean()
    yield Figure("mean width of those bands", width, at_most=0.2)
    for kind in known_truth.KINDS:
        held = np.mean([known_truth.held(seed, kind) for seed in range(60)])
        yield Figure(f"later shares held on synthetic logs, {kind}", held, "", 0.85, 0.95)


def gains() -> Iterator[Figure]:
    shares, held, claims, explored = [], [], [], []
    for seed in range(_LOGS):
        patients = Patients(seed).call_for(50)
        solution = patients.model(**_BY_ARM).solve()
        shares.append(patients.delivered_gain(solution) / patients.possible_gain())
        held.append(_promise(solution) <= patients.delivered_gain(solution, 20, 0, 20))
        placebo = Patients(seed, placebo=True).call_for(50)
        claims.append(_promise(placebo.model(**_BY_ARM).solve()) > 0)
        patients = Patients(seed).call_for(20, worst_first=True).explore_for(100, **_BY_ARM)
        solution = patients.model(untried="call", **_BY_ARM).solve()
        explored.append(patients.delivered_gain(solution) / patients.possible_gain())
    yield Figure("share of the possible gain, by arm after 50 periods", np.mean(shares), "", 0.92)
    yield Figure("logs in which its lower limit holds", np.mean(held), at_least=0.9)
    yield Figure("placebos on which it claims a gain", np.mean(claims), at_most=0.1)
    yield Figure("share of the gain after exploring for 100 steps", np.mean(explored), "", 0.9)


def noise() -> Iterator[Figure]:
    for name, (truth, *wanted) in _MISREAD.items():
        with warnings.catch_warnings(action="ignore"):
            logs = (misread.log(seed, 200, **truth) for seed in range(2 * _LOGS))
            said = [" ".join(wm.fit(log, idle="wait").warnings) for log in logs]
        for finding, right in zip(("look noisy", "no gain is promised"), wanted, strict=True):
            limits = {True: {"at_least": 0.8}, False: {"at_most": 0.05}, None: {}}[right]
            share = np.mean([finding in text for text in said])
            yield Figure(f"logs with {finding!r}: {name}", share, **limits)


def _promise(solution: wm.Solution) -> float:
    """The lower limit of the gain for each arm and step, over 20 steps."""
    return wm.forecast(solution, steps=20, replications=100)["low gain"].iloc[-1] / 20


def costs() -> Iterator[Figure]:
    patients = Patients(0, n=3000).call_for(20)
    for name, options in ("by type", {}), ("by arm", _BY_ARM):
        solution = patients.model(**options).with_time(10).solve()
        times = best_of(
            3,
            drawn=lambda own=solution: wm.forecast(own, replications=100),
            plain=lambda own=solution: wm.forecast(own, replications=100, as_fitted=True),
        )
        ratio = times["drawn"] / times["plain"]
        yield Figure(f"a forecast with evidence against one without, {name}", ratio, at_most=3)
    logs = {
        "Ontario": (panels.ontario(), panels.ONTARIO),
        "Minnesota": (panels.minnesota(), panels.MINNESOTA),
        "synthetic patients": (patients.log(), {}),
    }
    for name, (log, options) in logs.items():
        yield Figure(f"a fit with the quick backtest, {name}", _slowdown(log, options), at_most=2)


def _slowdown(log: object, options: dict[str, object]) -> float:
    def without() -> None:
        with mock.patch("wcmdp_model.fitting.assembly.contradictions", return_value=()):
            wm.fit(log, **options)

    with warnings.catch_warnings(action="ignore"):
        times = best_of(3, checked=lambda: wm.fit(log, **options), plain=without)
    return times["checked"] / times["plain"]
