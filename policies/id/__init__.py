"""The ID policy with reassignment, from Zhang, Hong and Wang (2025)."""

from .policy import IdPolicy

__all__ = ["IdPolicy"]
