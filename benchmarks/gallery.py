"""The recommended policy on the gallery of small, natural models."""

import warnings
from collections.abc import Iterator

import gallery
import wcmdp_model as wm

from .measure import Figure


def refinements() -> Iterator[Figure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wm.WcmdpWarning)
        losses = {
            name: 100 * gallery.lost_to_refinements(model.solve(), steps=10_000)
            for name, model in gallery.models()
        }
    worst, best = max(losses, key=losses.get), min(losses, key=losses.get)
    detail = (
        f"on {worst}; of {len(losses)} models, {sum(loss < 0 for loss in losses.values())} gain "
        f"and {sum(loss > 0 for loss in losses.values())} lose; {best} gains {-losses[best]:.3g}%"
    )
    what = "most that lagrangian's refinements lose, in % of the gain"
    yield Figure(what, losses[worst], detail, at_most=2)
