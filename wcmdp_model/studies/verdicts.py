"""Whether the runs of a forecast meet a target."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..compiled.constraints import Share
from ..simulation.attainment import attainment, seasons_of, within
from ..simulation.protocol import Protocol
from ..support.arrays import Floats

if TYPE_CHECKING:
    from ..model import Model


def verdict(
    model: Model, share: Share, measured: Floats, protocol: Protocol
) -> tuple[Floats, dict[str, Any]]:
    """From `measured[run, step]`: the share of runs that meet it by step, and the whole verdict.

    In the long run a target holds on average over time, so each run is judged by its mean over the
    later half of the steps, season by season. A target that begins after the steps gets no verdict.
    """
    steps = np.arange(measured.shape[1])
    holds = (steps >= share.from_step) & ~np.isnan(measured[0])
    by_step = np.where(holds, within(share, measured).mean(axis=0), np.nan)
    if model.criterion.long_run:
        cycle = min(seasons_of(model.problem), protocol.steps)
        judged = steps[-1 - max(protocol.steps // 2 // cycle, 1) * cycle : -1]
        figures = moments = measured[:, judged].reshape(len(measured), -1, cycle).mean(axis=1)
    else:
        judged = steps[holds & ((steps < protocol.steps) | (model.horizon is not None))]
        figures, moments = measured[:, judged], measured

    found: dict[str, Any] = {"at_least": share.at_least, "at_most": share.at_most}
    found |= {"from_step": share.from_step} | ({} if share.uses is None else {"is_sum": True})
    if not len(judged):
        return by_step, found | dict.fromkeys(["steps", "met", "share", "runs_met"])
    attained = attainment(share, moments, protocol)
    return by_step, found | {
        "steps": [int(judged[0]), int(judged[-1])],
        "met": not attained.shortfall,
        "share": attained.share,
        "runs_met": float(within(share, figures).all(axis=1).mean()),
    }
