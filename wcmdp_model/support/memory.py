"""Refuse work that cannot fit in memory, before it is allocated.

That includes a small ZIP archive whose members would swell to fill it.
"""

import math
import sys
import zipfile
from collections.abc import Iterator

from ..errors import ModelError
from . import cgroups
from .presentation.text import printable, quoted

_ALWAYS_FITS = 50e6

MOST_SWELLING = 200  # a sheet swells about tenfold, and deflating can reach a thousandfold
_ALWAYS_CHEAP = 10_000_000
_CHUNK = 1 << 18


def require_memory(size: float, what: str, advice: str = "") -> None:
    """Raise `ModelError` unless `size` more bytes are free."""
    if size <= _ALWAYS_FITS:
        return
    free, limit = _tightest()
    if size > free:
        need = f"about {_in_units(size)}" if size < 1e15 else "over a million GB"
        raise ModelError(
            f"{what} would need {need} of memory, and {_in_units(free)} is free{limit}. "
            f"{advice}".rstrip()
        )


def how_many_fit(size: float, wanted: int) -> int:
    """How many things of `size` bytes fit at once: at least one, and at most `wanted`."""
    if size * wanted <= _ALWAYS_FITS:
        return wanted
    return max(1, min(wanted, int(_tightest()[0] // size)))


def free_address_space() -> float:
    """Bytes left under `ulimit -v` and `ulimit -d`, or inf. These count pages never touched."""
    return min(_under_ulimits().values(), default=math.inf)


def _tightest() -> tuple[float, str]:
    """The free bytes, and words for the limit that sets them."""
    import psutil

    free = {
        "": psutil.virtual_memory().available,
        " under the limit of this container or job": cgroups.free_memory(),
        **_under_ulimits(),
    }
    limit = min(free, key=free.__getitem__)
    return max(free[limit], 0), limit


def _under_ulimits() -> dict[str, float]:
    if sys.platform == "win32":
        return {}
    import resource

    free = {}
    for flag, kind, use in ("-v", resource.RLIMIT_AS, "vms"), ("-d", resource.RLIMIT_DATA, "data"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            import psutil

            used: float = getattr(psutil.Process().memory_info(), use, 0)
            free[f" under `ulimit {flag}`"] = limit - used
    return free


def _in_units(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def chunks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """A member in pieces, and no more of it than the archive declares.

    `ZipFile.read` expands everything before it looks at the declared size, and so does any read
    of a member that is packed with bzip2 or LZMA.
    """
    if archive.getinfo(member).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member} is packed by another method than deflate")
    with archive.open(member) as file:
        while chunk := file.read(_CHUNK):
            yield chunk


def read_into(archive: zipfile.ZipFile, member: str, buffer: memoryview) -> None:
    """Fill `buffer` with a member of just its size."""
    filled = 0
    for chunk in chunks(archive, member):
        buffer[filled : filled + len(chunk)] = chunk
        filled += len(chunk)
    if filled < len(buffer):
        raise ValueError(f"{member} is cut short")


def refuse_swelling(archive: zipfile.ZipFile, member: str, advice: str) -> None:
    """For text, which takes many times its size in memory and in time to parse."""
    info = archive.getinfo(member)
    packed = min(info.compress_size, archive.start_dir)  # the members end where the index starts
    if info.file_size > max(_ALWAYS_CHEAP, MOST_SWELLING * packed):
        raise ModelError(
            f"{printable(archive.filename)}: {quoted(member)} expands from {packed:,} to "
            f"{info.file_size:,} bytes, and the limit is {MOST_SWELLING} times. {advice}"
        )
