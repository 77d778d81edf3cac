"""The arguments that `fit` and `backtest` share, sorted by the stage that reads them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from ..errors import SettingError
from ..files.table import Reading
from ..support.presentation.text import quoted
from ..support.settings import amount
from .estimators.estimate import Method
from .estimators.sample import Assumptions
from .records.history import History, with_counts
from .records.layout import Layout
from .records.shapes import Sources
from .records.signs import require_some_change
from .records.spells import read_spells
from .records.traits import Trait, Wanted, names_in
from .records.visits import read_history


class Options(NamedTuple):
    layout: Layout
    reading: Reading
    wanted: Wanted
    assumptions: Assumptions
    method: Method

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """`given` has every keyword of `fit`."""

        def part(kind: Any) -> Any:
            names = attrs.fields_dict(kind) if attrs.has(kind) else kind._fields
            return kind(**{name: given[name] for name in names})

        prior, by = amount(given["prior"], "prior"), given["by"]
        if by not in ("type", "arm"):
            raise SettingError(f"by must be 'type' or 'arm', not {quoted(by)}.")
        method = Method(prior, by, names_in(given["untried"]))
        options = cls(part(Layout), part(Reading), part(Wanted), part(Assumptions), method)
        features = options.wanted.features
        if features and by == "arm" and not prior:
            raise SettingError("With features and by 'arm', give a prior above 0.")
        if options.layout.ageing and (features or by == "arm" or method.untried):
            raise SettingError(
                "--ageing takes neither --features, --by arm nor --untried. Each type and each "
                "action has its own level of risk, so put a feature in the column of types."
            )
        return options

    def read(self, history: Sources) -> tuple[History, list[list[Trait]]]:
        """The log, and the traits of the features, of the cost weight and of the reward weight."""
        read = read_spells if self.layout.spells else read_history
        log = read(history, self.layout, self.reading, self.wanted.columns(self.layout))
        log = with_counts(log)
        require_some_change(log.states, log.pairs)
        return log, self.wanted.read(log, Reading(decimal=self.reading.decimal))
