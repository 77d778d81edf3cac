"""Put what a fit found into the `Evidence` that its model carries."""

from typing import Any

import numpy as np
import pandas as pd

from ...compiled.evidence import Evidence
from ...support.arrays import Floats, Ints
from ...support.memory import require_memory
from .counting import codes_of
from .estimate import Estimated
from .untried import BORROWED
from .variation import Variation


def evidence_of(found: Estimated, prior: float, variation: Variation | None) -> Evidence:
    log, types = found.log, found.types.cat.categories
    shape = len(log.actions), len(log.states), len(log.states)

    def places(table: pd.DataFrame) -> Ints:
        return np.ravel_multi_index(codes_of(table, "action", "state", "next_state"), shape)

    cells = np.unique(places(found.transitions))
    require_memory(24.0 * len(types) * len(cells), "The evidence of this fit", "Use fewer types.")

    def by_cell(values: Floats, at: Ints) -> Floats:
        """`values[..., at]`, moved to the cells of the model."""
        moved, kept = np.zeros((*values.shape[:-1], len(cells))), np.isin(at, cells)
        moved[..., np.searchsorted(cells, at[kept])] = values[..., kept]
        return moved

    def by_type(table: pd.DataFrame, values: pd.Series) -> Floats:
        at, dense = places(table), np.zeros((len(table["type"].cat.categories), len(cells)))
        kept = np.isin(at, cells)
        dense[codes_of(table, "type")[0][kept], np.searchsorted(cells, at[kept])] = values[kept]
        return dense

    grouped, groups = found.grouped, np.zeros(len(types), np.int64)
    leaning = prior * (len(found.groups.cat.categories) > 1) * (grouped["basis"] == "")
    counts = by_type(grouped, grouped["probability"] * (grouped["information"] + leaning))
    if found.counted:
        groups[found.types.cat.codes] = found.groups.cat.codes
    else:  # only what was borrowed is outside the spread, and all the arms share that guess
        borrowed = by_type(grouped, grouped["basis"] == BORROWED) * counts
        counts = borrowed.sum(0, keepdims=True) / (borrowed > 0).sum(0).clip(1)
    seen = np.zeros(shape[:2])
    np.add.at(
        seen, codes_of(found.counts, "action", "state"), found.counts["count"].to_numpy(float)
    )
    seen *= found.pool.pairs_per_step if found.pool else 1
    parts: dict[str, Any] = {}
    if spread := found.spread:
        parts["features"], parts["own"] = spread.features, spread.own
        parts["loadings"] = by_cell(spread.loadings, spread.cells)
        parts["directions"] = by_cell(spread.directions, spread.cells)
    if variation:
        parts["periods"] = variation.departures().reshape(len(variation.starts), -1)[:, cells]
        parts["period_weights"] = variation.weights
        parts["period_steps"] = np.array(variation.steps, float)
        parts["persistence"] = np.array(variation.persistence)
    return Evidence(
        types=tuple(types),
        states=log.states,
        actions=log.actions,
        missing=log.layout.missing,
        cells=np.column_stack(np.unravel_index(cells, shape)),
        fitted=by_type(found.transitions, found.transitions["probability"]),
        groups=groups,
        counts=counts,
        seen=seen.ravel()[cells // shape[-1]].round(3),
        pairs=np.array(len(log.pairs.gap), float),
        cuts=np.array(log.layout.cuts, float),
        **parts,
    )
