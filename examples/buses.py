"""When should Madison Metro replace its bus engines, with one workshop slot a month?

The 162 buses and their monthly mileage are real: John Rust, "Optimal Replacement of GMC Bus
Engines", Econometrica 55(5), 1987, by way of OpenSourceEconomics/zurcher-data (MIT licence).
The two costs are Rust's estimates for his group 4. The workshop limit is an assumption.

Result: no policy costs less than 0.16297 a bus a month, and a slot is worth 2.99 a month.
The 'lagrangian' policy comes within 0.2% of that cost, and ties with 'whittle' and 'priority'.
'id' and 'erc' cost about 40% more than it, or under 1% more with unvisited="best".
"""

import wcmdp_model as wm

LAST_BAND = 89  # a state is the mileage since the last replacement, in bands of 5,000
UPKEEP_PER_BAND = 0.002293
NEW_ENGINE = 10.075

FLEET = [  # the type, its buses, and the months in which one moved up 0, 1 or 2 bands
    ("Grumman 870", 15, (71, 284, 5)),
    ("Chance RT50", 4, (75, 115, 2)),
    ("GMC T8H203", 48, (1016, 2263, 33)),
    ("GMC A5308 1975", 37, (1682, 2555, 55)),
    ("GMC A5308 1974", 12, (733, 760, 7)),
    ("GMC A4523 1974", 10, (773, 477, 0)),
    ("GMC A5308 1972", 18, (1350, 894, 6)),
    ("GMC A4523 1972", 18, (1624, 626, 0)),
]


def bus(name: str, count: int, months: tuple[int, ...]) -> wm.Arm:
    def drive(band: int) -> dict[int, float]:
        chances: dict[int, float] = {}
        for bands_up, seen in enumerate(months):
            reached = min(band + bands_up, LAST_BAND)
            chances[reached] = chances.get(reached, 0) + seen / sum(months)
        return chances

    return wm.Arm(
        name,
        count=count,
        states=range(LAST_BAND + 1),
        actions=[
            wm.Action("keep", to=drive, reward=lambda band: -UPKEEP_PER_BAND * band),
            wm.Action("replace", to=drive(0), reward=-NEW_ENGINE, cost={"workshop": 1}),
        ],
    )


words = wm.Words("bus", "month", reward="cost units", units={"workshop": "slots"})
model = wm.Model([bus(*row) for row in FLEET], [wm.Budget("workshop", limit=1)], words=words)

WHY_VARIANTS = (
    "Where the LP never goes, 'id' and 'erc' toss a coin, and so scrap new engines; "
    "with unvisited=best they take the best action."
)


def compare(solution: wm.Solution, policies: list[str] | None = None) -> wm.Comparison:
    # Every engine starts new and lasts for years, so the fleet needs a long warm-up.
    # Each replication redraws the ID order, which matters here, so 'id' needs several.
    return wm.compare(solution, policies, steps=2_500, warmup=1_500, replications=6)


if __name__ == "__main__":
    solution = model.solve()
    print(solution, compare(solution), WHY_VARIANTS, sep="\n\n")
