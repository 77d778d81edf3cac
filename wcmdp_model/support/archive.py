"""Read a ZIP archive's members without letting a small file swell to fill the memory."""

import zipfile
from collections.abc import Iterator

from ..errors import ModelError
from .presentation.text import printable, quoted

MOST_SWELLING = 200  # a sheet swells about tenfold, and deflating can reach a thousandfold
_ALWAYS_CHEAP = 10_000_000
_CHUNK = 1 << 18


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
