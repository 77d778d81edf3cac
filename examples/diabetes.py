"""Whom should the coaches call in each month of a 20-month diabetes programme?

The six patient groups and their chances are from Killian, Jain, Jia, Amar, Huang and Tambe (2023),
"Equitable Restless Multi-Armed Bandits" (github.com/google-research/socialgood, Apache-2.0). This
is a reading of their model, without their noise on each patient. It is not clinical advice.

Each month a patient earns 0.5 for being in the programme, and 0.5 for low blood sugar. Everyone
drops out in the end, so the long-run average cannot tell good calls from bad. A horizon can.

Result: over the 20 months, doing nothing earns 10.09 a patient, and no policy can earn more than
10.9650765 a patient. The lagrangian policy captures over 99% of the gain between the two, and
leaves 72% of patients out at the end, against 84%.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import wcmdp_model as wm


class State(NamedTuple):
    engagement: str
    sugar: str
    engaged_last_month: bool
    engaged_before: bool

    def __str__(self) -> str:
        memory = "".join("y" if engaged else "n" for engaged in self[2:])
        return f"{self.engagement}/{self.sugar}/{memory}"


CHOICES = ["engaged", "lapsing", "out"], ["high", "low"], [True, False], [True, False]
STATES = [
    state
    for state in map(State._make, itertools.product(*CHOICES))
    if not (state.engagement == "out" and state.engaged_last_month)  # everyone lapses first
]

# By age: the chance that a lapsing patient returns if called, and drops out if not.
LAPSES = {
    "30-44": (0.5599315068, 0.122),
    "45-54": (0.783390411, 0.093),
    "55-64": (0.9066780822, 0.077),
}

# The source's sex code, age, patients, and the chance of low sugar next month, from high and from
# low: first for a patient who was not engaged two months ago, then for one who was.
GROUPS = [
    (1, "30-44", 56, (0.07136432137, 0.992116888), (0.08920540171, 0.994087666)),
    (1, "45-54", 48, (0.07371649243, 0.9904819321), (0.1105747386, 0.9952409661)),
    (1, "55-64", 64, (0.07995400546, 0.9934955629), (0.1399195096, 0.9983738907)),
    (2, "30-44", 48, (0.06922988221, 0.9920934041), (0.08653735277, 0.9940700531)),
    (2, "45-54", 40, (0.06963566994, 0.9926523136), (0.1044535049, 0.9963261568)),
    (2, "55-64", 64, (0.0845750231, 0.9949623455), (0.1480062904, 0.9987405864)),
]


def patients(sex: int, age: str, count: int, *to_low: tuple[float, float]) -> wm.Arm:
    returns, drops_out = LAPSES[age]
    if_called = {
        "engaged": {"engaged": 0.99, "lapsing": 0.01},
        "lapsing": {"engaged": returns, "lapsing": 0.97 - returns, "out": 0.03},
        "out": {"out": 1.0},
    }
    if_left = {
        "engaged": {"lapsing": 1.0},
        "lapsing": {"lapsing": 1 - drops_out, "out": drops_out},
        "out": {"out": 1.0},
    }

    def month(now: State, moves: Mapping[str, Mapping[str, float]]) -> dict[State, float]:
        low = to_low[now.engaged_before][now.sugar == "low"]
        memory = now.engagement == "engaged", now.engaged_last_month
        return {
            State(engagement, sugar, *memory): chance * share
            for engagement, chance in moves[now.engagement].items()
            for sugar, share in (("high", 1 - low), ("low", low))
        }

    def reward(now: State) -> float:
        return 0.5 * (now.engagement != "out") + 0.5 * (now.sugar == "low")

    return wm.Arm(
        f"sex {sex}, age {age}",
        count=count,
        states=STATES,
        start=State("engaged", "high", True, True),
        actions=[
            wm.Action("wait", lambda now: month(now, if_left), reward),
            wm.Action("call", lambda now: month(now, if_called), reward, cost={"calls": 1}),
        ],
    )


model = wm.Model(
    arms=[patients(*group) for group in GROUPS],
    budgets=[wm.Budget("calls", limit=32)],
    horizon=20,
    words=wm.Words("patient", "month", reward="points", units={"calls": "calls"}),
)

if __name__ == "__main__":
    solution = model.solve()
    print(solution, wm.compare(solution), sep="\n\n")
    months = wm.forecast(solution, by=lambda state: state.engagement)
    print("", months[["state: out", "idle state: out"]].iloc[::5].round(2), sep="\n")
