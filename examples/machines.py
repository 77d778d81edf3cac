"""Which of a plant's 60 pumps should the crew service or replace today? Synthetic data.

Result: the bound is 1.405 a pump a day. One more unit of crew earns 6.58 a day; parts, nothing.
"""

import wcmdp_model as wm


def pump(name: str, wear: float, output: float) -> wm.Arm:
    return wm.Arm(
        name,
        states=["good", "worn", "failed"],
        actions=[
            wm.Action(
                "run",
                to={
                    "good": {"good": 1 - wear, "worn": wear},
                    "worn": {"worn": 0.8, "failed": 0.2},
                    "failed": "failed",
                },
                reward={"good": output, "worn": 0.6 * output, "failed": 0},
            ),
            wm.Action("service", to="good", only_in=["worn"], cost={"crew": 1}),
            wm.Action("replace", to="good", reward=-2, cost={"crew": 3, "parts": 1}),
        ],
    )


pumps = [
    {"name": f"P-{n + 1:02}", "wear": 0.05 + 0.02 * (n % 10), "output": 1 + 0.25 * (n % 7)}
    for n in range(60)
]
model = wm.Model(
    arms=wm.arms_from(pump, pumps),
    budgets=[wm.Budget("crew", limit=6), wm.Budget("parts", limit=1)],
    words=wm.Words("pump", "day", None, "units of output", {"crew": "shifts", "parts": "kits"}),
)

if __name__ == "__main__":
    solution = model.solve()
    print(solution, wm.compare(solution), sep="\n\n")
