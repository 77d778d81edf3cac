"""The true optimum of a few arms, from their joint MDP."""

from .policy import ExactPolicy

__all__ = ["ExactPolicy"]
