"""Find solvers and policies by entry point. The built-in ones are found like any other."""

import functools
import sys
from importlib import metadata
from typing import Generic, TypeVar

import attrs

from .errors import WcmdpError
from .support.presentation.text import sentence, unknown

# The table of defaults: the plug-ins that the core calls for by name.
RECOMMENDED = "lagrangian"  # the policy for a user who names none
TUNED = "tuned"  # takes its place where training finds something better
EXACT = "exact"  # knows the true optimum
PRACTICE = "worst-first"  # what is done today
IDLE = "idle"  # the policy from which gains are measured
PREFERRED = (RECOMMENDED, TUNED, EXACT, "lp-update", "priority", "whittle", "id", "erc", "ftva")
ADDED_LATER = TUNED, PRACTICE  # to the default comparison, after checkpoints of it were first saved
BASELINES = (PRACTICE, "myopic", "random", IDLE)  # Of tied policies, these come last.
POLISHER = "decomposition"  # the solver that refines another solver's rough answer

_Plugin = TypeVar("_Plugin")


@functools.cache
def _entry_points(group: str) -> dict[str, metadata.EntryPoint]:
    return {entry.name: entry for entry in metadata.entry_points(group=group)}


@attrs.frozen
class Registry(Generic[_Plugin]):
    """The installed plug-ins of one kind. A broken one fails only when it is asked for."""

    kind: str
    group: str
    base: type[_Plugin]
    error: type[WcmdpError]

    def names(self) -> list[str]:
        return sorted(_entry_points(self.group))

    def load(self, name: str) -> type[_Plugin]:
        if name not in self.names():
            raise self.error(sentence(unknown(self.kind, name, self.names())))
        entry = _entry_points(self.group)[name]
        try:
            plugin = entry.load()
        except Exception as error:
            raise self.error(
                f"The {self.kind} {name!r} ({entry.value}) failed to load: {error}"
            ) from error
        if not (isinstance(plugin, type) and issubclass(plugin, self.base)):
            raise self.error(
                f"The {self.kind} {name!r} ({entry.value}) is not a {self.base.__name__} subclass."
            )
        return plugin

    def name_of(self, plugin: type[_Plugin]) -> str:
        """The name that `plugin` is installed under, or else its class name."""
        for entry in _entry_points(self.group).values():
            if getattr(sys.modules.get(entry.module), entry.attr or "", None) is plugin:
                return entry.name
        return plugin.__name__
