"""What to say of a target that is out of reach."""

import math
import re

import wcmdp_model as wm

_SHORTFALL = re.compile(
    r"(Target .* cannot be met.*): it asks for a share of (at least|at most) (\S+), and the best "
    r"within reach is ([-+.e\d]*\d)( at the worst step)?\."
)
_FIGURES = 3  # significant ones in a least limit


def is_out_of_reach(error: wm.ModelError) -> bool:
    return bool(_SHORTFALL.match(str(error)))


def explained(model: wm.Model, error: wm.ModelError) -> str:
    """How near the target can come, and the least limit of each budget that would reach it."""
    words = model.words or wm.Words()
    found = _SHORTFALL.match(str(error))
    assert found
    opening, side, asked, best, timed = found.groups()
    shortfall = (
        f"{opening}: it asks for {side} {100 * float(asked):g}%, and the best within these limits "
        f"is {100 * float(best):.4g}%{f' in the worst {words.step}' if timed else ''}."
    )
    limits = [
        f"{words.amount(least, budget.within or budget.name)} for “{budget.name}”"
        for budget in model.budgets
        if (least := _least_limit(model, budget.name)) is not None
    ]
    ease = "Ease the target, or let it begin later." if timed else "Ease the target."
    if not limits:
        return f"{shortfall}\nNo limit of any one budget is enough to reach it. {ease}"
    return (
        f"{shortfall}\nThe least budget that reaches it is {', or '.join(limits)}, in every "
        f"{words.step}. That meets it on average, so allow a little more.\n"
        f"If that is too much, {ease.lower()}"
    )


def _least_limit(model: wm.Model, budget: str) -> float | None:
    """Rounded up, so that the figure shown is enough. None if no limit is."""
    try:
        least = wm.least_budget(model, budget)
    except wm.WcmdpError:
        return None
    unit = 10.0 ** (math.floor(math.log10(least or 1)) + 1 - _FIGURES)
    return math.ceil(least / unit) * unit
