"""Tables: a model to and from its tables, whatever files hold them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..compiled.evidence import Evidence

if TYPE_CHECKING:
    from ..files.reader import Source


def as_evidence(given: Evidence | Source | None) -> Evidence | None:
    """The table of that name is read only if one is given, since that loads pandas."""
    if given is None or isinstance(given, Evidence):
        return given
    from .evidence import evidence_in

    return evidence_in(given)
