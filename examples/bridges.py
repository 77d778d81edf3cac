"""What must Ontario spend each year to have 85% of its bridges at an index of 70 or more?

The chances and the latest states are fitted to the Ministry of Transportation's "Bridge conditions"
file (2000-2013) by `wcmdp fit`, as in docs/guides/programme.md.
Contains information licensed under the Open Government Licence - Ontario.

The goal is the ministry's, as given in RCCAO's "Ontario's Bridges: Bridging the Gap". The file
holds no costs: those here are ASSUMPTIONS, as is the year when the goal falls due.
Works were not assigned at random, so their effects may be biased. The file lists only
each bridge's last works, so the budget is on top of the unrecorded ones, which are taken to go on.

Result: the least yearly budget is the cost of 295 minor works, within a 90% range of 83 to 583.
On average it takes the share from 79% to 85% in five years. With no further work, 74% are left.
In the backtest, the bands held 86 of 88 later shares, but "nothing changes" beat the forecast.
"""

import math
from importlib import resources

import pandas as pd

import wcmdp_model as wm

LATEST = {"under 60": 111, "60-70": 476, "70-80": 1584, "80 up": 623}  # 7 more were never read
YEAR = {  # [band, next band]
    "none": [
        [0.813949, 0.118544, 0.014777, 0.052729],
        [0.043657, 0.827319, 0.099850, 0.029174],
        [0.002010, 0.048756, 0.928475, 0.020759],
        [0.002225, 0.009355, 0.184203, 0.804216],
    ],
    "minor": [
        [0.227960, 0.366127, 0.365419, 0.040494],
        [0.031646, 0.746971, 0.221383, 0],
        [0, 0.006109, 0.950689, 0.043202],
        [0, 0.042864, 0.203432, 0.753704],
    ],
    "major": [
        [0.069232, 0.100105, 0.559938, 0.270724],
        [0, 0.255349, 0.502957, 0.241694],
        [0, 0, 0.834956, 0.165044],
        [0, 0, 0.054482, 0.945518],
    ],
}
GOOD = ["70-80", "80 up"]
ASSUMED_COST = {"none": 0, "minor": 1, "major": 3}  # in units of one minor work
ASSUMED_DUE = 5  # years from now


def saved(name: str) -> pd.DataFrame:
    """A table that `wcmdp fit` or `wcmdp backtest` wrote, and that comes with the library."""
    with resources.files("wcmdp_examples").joinpath(name).open("rb") as file:
        return pd.read_csv(file, dtype={"origin": str, "period": str})


def is_good(band: str) -> bool:
    return band in GOOD


bridges = wm.Arm(
    "bridge",
    states=list(LATEST),
    actions=[
        wm.Action(work, to=moves, reward=is_good, cost={"money": ASSUMED_COST[work]})
        for work, moves in YEAR.items()
    ],
    count=sum(LATEST.values()),
    start=LATEST,
    terminal=is_good,
)
goal = wm.Target("70 or more", states=GOOD, at_least=0.85, from_step=ASSUMED_DUE)
evidence = saved("bridges-evidence.csv")
words = wm.Words("bridge", "year", 2014, "good bridge-years", {"money": "cost units"})
money = wm.Budget("money", 300)
model = wm.Model([bridges], [money], 10, targets=[goal], evidence=evidence, words=words)

if __name__ == "__main__":
    least = math.ceil(wm.least_budget(model, "money"))
    low, high = wm.least_budget_range(model, "money")
    solution = model.with_limits({"money": least}).solve()
    table = wm.forecast(
        solution, replications=200, by=lambda band: "70 or more" if is_good(band) else band
    )
    shown = [f"{part}state: 70 or more" for part in ("", "low ", "high ", "idle ")]
    print(f"The least yearly budget is {least}, and nine times in ten {low:.0f} to {high:.0f}.")
    print("", table[shown].round(2).to_string(), sep="\n")
    print("", wm.Backtest(saved("bridges-backtest.csv")), sep="\n")
    wm.plot_forecast(table).savefig("ontario-forecast.png", dpi=110)
    print("\nThe picture is in ontario-forecast.png.")
