"""The memory and CPU that Linux control groups leave to this process.

Containers, Slurm and systemd set limits this way. Groups nest, and every group above the
process's own binds it too. Versions 1 and 2 name their files differently, and can both be mounted.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_PROCESS = Path("/proc/self")
_MEMORY_FILES = (  # the limit, the usage, and the prefix of a whole group's lines in memory.stat
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def free_memory() -> float:
    """Bytes left under the tightest limit, or inf. Cached files give way, so they count as free."""
    free = math.inf
    for group in _groups("memory"):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            for limit in _numbers(group / limit_file):
                cache = re.findall(
                    rf"^{prefix}(?:in)?active_file (\d+)$", _text(group / "memory.stat"), re.M
                )
                used = sum(_numbers(group / usage_file)) - sum(map(int, cache))
                free = min(free, limit - max(used, 0))
    return free


def cpu_quota() -> float:
    """How many cores' worth of time the tightest quota allows, or inf."""
    cores = math.inf
    for group in _groups("cpu"):
        match _numbers(group / "cpu.max") or [
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]:
            case [quota, period] if period:
                cores = min(cores, quota / period)
    return cores


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group, and of each visible group above it."""
    memberships = re.findall(r"^\d+:([^:\n]*):(.*)$", _text(_PROCESS / "cgroup"), re.M)
    paths = {name: Path(path) for names, path in memberships for name in names.split(",")}
    mounts = re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _text(_PROCESS / "mountinfo"), re.M
    )
    for root, folder, kind, options in mounts:
        if kind == "cgroup" and controller not in options.split(","):
            continue
        path = paths.get(controller if kind == "cgroup" else "")
        if path and path.is_relative_to(_unescaped(root)):
            group = path.relative_to(_unescaped(root))
            yield from (_unescaped(folder) / level for level in (group, *group.parents))


def _unescaped(field: str) -> Path:
    """The table of mounts writes spaces and backslashes in octal."""
    return Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field))


def _numbers(path: Path) -> list[int]:
    """The numbers in a file. "max" and "-1" mean no limit, and are left out."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
