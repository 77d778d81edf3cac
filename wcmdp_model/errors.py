"""The errors and the warning that the library raises on purpose."""

import inspect
import warnings


class WcmdpError(Exception):
    """Base of every error that comes with a message meant for the user."""


class ModelError(WcmdpError, ValueError):
    """A model, or a file that should hold one, is wrong."""


class SolverError(WcmdpError):
    """A solver is missing, stopped early, or gave an answer that failed its check."""


class PolicyError(WcmdpError):
    """A policy does not suit the model, or chose actions that break its rules."""


class SettingError(WcmdpError, ValueError):
    """An argument, such as a number of steps, is outside its allowed range."""


class WcmdpWarning(UserWarning):
    """The answer was computed, but may not mean what the user expects."""


def warn(message: str) -> None:
    """Give a `WcmdpWarning`, which points at the line that called the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("wcmdp_model."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WcmdpWarning, stacklevel=level)
