"""`Share`: a compiled target."""

from typing import NamedTuple

from ..support.arrays import Bools, Floats
from .flat import FlatModel


class Share(NamedTuple):
    name: str
    types: Bools  # those that it covers
    rows: Bools  # those that count toward it
    states: Bools | None  # likewise, if it is on states alone
    from_step: int
    at_least: float | None
    at_most: float | None
    weights: Floats | None = None  # [type], with a mean of 1 over the arms that it covers

    @property
    def aim(self) -> str:
        """In words."""
        sides = {"at least": self.at_least, "at most": self.at_most}
        given = (f"{word} {100 * side:.6g}%" for word, side in sides.items() if side is not None)
        how = " by weight" * (self.weights is not None)
        return " and ".join(given) + how + f", from step {self.from_step:,}" * bool(self.from_step)

    @property
    def type_weights(self) -> Floats:
        """What one arm of each type counts for: 0 if it is not covered."""
        return self.types.astype(float) if self.weights is None else self.weights

    def arms(self, flat: FlatModel) -> int:
        """How many it covers."""
        return int(flat.counts[self.types].sum())

    def amounts(self, flat: FlatModel) -> Floats:
        """What an arm that takes each row adds to the count."""
        rows = flat.first_row[flat.first_state]
        amounts: Floats = self.rows * self.type_weights.repeat(rows[1:] - rows[:-1])
        return amounts
