"""Is overtime worth paying, when one storm fells many lines at once? Synthetic data.

Five crews look after 200 feeders. On a calm day they are mostly idle, and after a storm the backlog
lasts for days. The reward is the share of feeders that are up, less the price of any overtime.

Result: without overtime, 84% of the feeders are up, and the bound is 87%. With overtime at 4
feeder-days a job, the reward rises to 92%, for about 3 such jobs a day.
"""

import wcmdp_model as wm

weather = wm.Signal("weather", ["calm", "storm"], to=[[0.95, 0.05], [0.5, 0.5]])
falls = wm.by_signal({"calm": [[0.998, 0.002], [0, 1]], "storm": [[0.8, 0.2], [0, 1]]})
feeders = wm.Arm(
    "feeder",
    ["up", "down"],
    [
        wm.Action("wait", falls, reward=[1, 0]),
        wm.Action("fix", "up", cost={"crews": 1}, only_in="down"),
    ],
    count=200,
)
words = wm.Words("feeder", "day", reward="feeder-days", units={"crews": "jobs"})
model = wm.Model([feeders], [wm.Budget("crews", 5, overtime=4)], signal=weather, words=words)
without_overtime = model.with_changes(budgets=[wm.Budget("crews", 5)])

if __name__ == "__main__":
    for own in without_overtime, model:
        print(wm.simulate(own.solve(), "lagrangian"), end="\n\n")
