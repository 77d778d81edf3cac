"""Which of a dozen distinct machines should the one crew see to today? Synthetic data.

Servicing a worn machine takes a day. A breakdown stops production until a repair succeeds, which
takes several days. The crew is idle on average, so the LP gives it a price of 0, and yet it is
short on the days that matter.

Result: `tuned` costs the workshop about 190 a day, and `lagrangian` about 220: a saving of about
an eighth. The LP's bound of 87 is out of any policy's reach.
"""

import wcmdp_model as wm

# name: (chance a day of wearing, of breaking down once worn, of a repair's success, loss a day)
MACHINES = {
    "press": (0.04, 0.12, 0.20, 9000),
    "lathe": (0.06, 0.05, 0.45, 1200),
    "mill": (0.05, 0.08, 0.30, 2500),
    "saw": (0.08, 0.04, 0.50, 600),
    "welder": (0.03, 0.15, 0.35, 4000),
    "oven": (0.02, 0.10, 0.15, 12000),
    "grinder": (0.07, 0.06, 0.40, 800),
    "drill": (0.06, 0.03, 0.50, 400),
    "crane": (0.03, 0.09, 0.20, 6000),
    "compressor": (0.05, 0.14, 0.25, 7000),
    "conveyor": (0.08, 0.07, 0.35, 3000),
    "paint booth": (0.04, 0.05, 0.25, 1500),
}


def machine(name: str, wear: float, breakdown: float, success: float, loss: float) -> wm.Arm:
    day = {
        "good": {"good": 1 - wear, "worn": wear},
        "worn": {"worn": 1 - breakdown, "down": breakdown},
        "down": "down",
    }
    mended = {"down": {"good": success, "down": 1 - success}}
    actions = [
        wm.Action("run", day, {"good": 0, "worn": -20, "down": -loss}),
        wm.Action("service", "good", -150, {"crew": 1}, only_in="worn"),
        wm.Action("repair", mended, -loss, {"crew": 1}, only_in="down"),
    ]
    return wm.Arm(name, ["good", "worn", "down"], actions)


model = wm.Model(
    [machine(name, *figures) for name, figures in MACHINES.items()],
    [wm.Budget("crew", 1)],
    words=wm.Words("machine", "day", reward="$", units={"crew": "crew-days"}),
)

if __name__ == "__main__":
    print(wm.compare(model.solve(), ["tuned", "lagrangian", "priority"]))
