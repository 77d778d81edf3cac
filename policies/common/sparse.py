"""Spending where each row draws on a few of many budgets."""

from wcmdp_model.kernels import Floats, SparseCosts, subroutine


@subroutine
def trade(room: Floats, costs: SparseCosts, held: int, wanted: int) -> bool:
    """Give up the row `held`, unless it is -1, for the row `wanted`, if that then fits."""
    first, budgets, amounts = costs
    refunds = range(first[held], first[held + 1]) if held >= 0 else range(first[0], first[0])
    for entry in range(first[wanted], first[wanted + 1]):
        extra = amounts[entry]
        for other in refunds:
            extra -= amounts[other] * (budgets[other] == budgets[entry])
        if extra > room[budgets[entry]]:
            return False
    for entry in refunds:
        room[budgets[entry]] += amounts[entry]
    for entry in range(first[wanted], first[wanted + 1]):
        room[budgets[entry]] -= amounts[entry]
    return True
