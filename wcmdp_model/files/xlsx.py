"""The XML parts of an .xlsx file, read as streams.

openpyxl's streaming mode leaves out merged ranges, pads each row to its last column, and gives a
formula or its value but not both. So the parts are parsed here, and openpyxl is asked only what
a reference, a number format or a date means.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import NamedTuple
from xml.parsers import expat

from ..support.memory import chunks, refuse_swelling, require_memory
from ..support.presentation.text import printable

_MAIN, _LINK = "http://schemas.openxmlformats.org/spreadsheetml/2006/main ", "/relationships id"
_STRICT = "http://purl.oclc.org/ooxml/spreadsheetml/main "
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_LOCAL_DATES = (*range(27, 37), *range(50, 59), *range(71, 82))  # East Asian and Thai formats
_DEEPEST = 64
_LONGEST_FORMAT = 255
_MEMORY_PER_BYTE = 4

Element = tuple[str, str, dict[str, str], str]  # its parent's name, name, attributes and text
NumberFormat = Callable[[float], object]


class Tab(NamedTuple):
    title: str
    part: str
    hidden: bool


class Contents(NamedTuple):
    """What all the sheets of a workbook share."""

    tabs: list[Tab]
    strings: list[str]
    formats: dict[int, NumberFormat]  # by style, for the styles that change what a number means
    calculated: bool  # whether the file vouches for its formulas' saved values


def elements(archive: zipfile.ZipFile, part: str) -> Iterator[Element]:
    """Each element as it closes, so that children come before their parent."""
    refuse_swelling(archive, part, "Save the workbook again from a spreadsheet, or use CSV.")
    size = archive.getinfo(part).file_size
    require_memory(_MEMORY_PER_BYTE * size, f"Reading {printable(archive.filename)}", "Use CSV.")
    opened: list[tuple[str, dict[str, str]]] = [("", {})]
    closed: list[Element] = []
    text: list[str] = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(opened) > _DEEPEST:
            raise ValueError(f"{part} is nested too deeply")
        opened.append((name.removeprefix(_MAIN).removeprefix(_STRICT), attributes))
        text.clear()

    def end(_: str) -> None:
        name, attributes = opened.pop()
        closed.append((opened[-1][0], name, attributes, "".join(text)))
        text.clear()

    def refuse_entities(*_: object) -> None:
        raise ValueError(f"{part} declares a document type")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text.append, refuse_entities
    for chunk in chunks(archive, part):
        parser.Parse(chunk)
        yield from closed
        closed.clear()
    parser.Parse(b"", True)
    yield from closed


def read_contents(archive: zipfile.ZipFile) -> Contents:
    main = dict(_links(archive, "").values())["officeDocument"]
    links, tabs, from_1904, calculated = _links(archive, main), [], False, True
    for _, name, attributes, _ in elements(archive, main):
        if name == "sheet":
            link = next((value for key, value in attributes.items() if key.endswith(_LINK)), "")
            kind, part = links.get(link, ("", ""))
            if kind == "worksheet":
                hidden = attributes.get("state", "visible") != "visible"
                tabs.append(Tab(decoded(attributes["name"]), part, hidden))
        elif name == "workbookPr":
            from_1904 = _is_on(attributes.get("date1904", "0"))
        elif name == "calcPr":
            calculated = _is_calculated(attributes)
    present = set(archive.namelist())
    parts = {kind: part for kind, part in links.values() if part in present}
    strings = _strings(archive, parts["sharedStrings"]) if "sharedStrings" in parts else []
    formats = _formats(archive, parts["styles"], from_1904) if "styles" in parts else {}
    return Contents(tabs, strings, formats, calculated)


def decoded(text: str) -> str:
    """A spreadsheet writes a character that XML cannot hold, such as a return, as _x000D_."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _is_on(flag: str) -> bool:
    return flag in ("1", "true")


def _is_calculated(settings: dict[str, str]) -> bool:
    """Libraries that write formulas cannot work them out, and ask for that to be done on load."""
    on_save = settings.get("calcMode") != "manual" or _is_on(settings.get("calcOnSave", "1"))
    completed = _is_on(settings.get("calcCompleted", "1"))
    return on_save and completed and not _is_on(settings.get("fullCalcOnLoad", "0"))


def _links(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the name of each part that `part` refers to, by the link's ID."""
    folder, name = posixpath.split(part)
    members = {member.casefold(): member for member in archive.namelist()}

    def member(*steps: str) -> str:
        """The names of parts are the same in any letter case."""
        path = posixpath.normpath(posixpath.join(folder, *steps)).lstrip("/")
        return path if path in archive.NameToInfo else members.get(path.casefold(), path)

    return {
        link["Id"]: (posixpath.basename(link["Type"]), member(link["Target"]))
        for _, _, link, _ in elements(archive, member("_rels", f"{name}.rels"))
        if "Target" in link
    }


def _strings(archive: zipfile.ZipFile, part: str) -> list[str]:
    strings, runs = [], []
    for parent, name, _, text in elements(archive, part):
        if name == "t" and parent != "rPh":  # a guide to pronunciation is no part of the text
            runs.append(text)
        elif name == "si":
            strings.append(decoded("".join(runs)))
            runs.clear()
    return strings


def _formats(archive: zipfile.ZipFile, part: str, from_1904: bool) -> dict[int, NumberFormat]:
    from openpyxl.styles.numbers import BUILTIN_FORMATS

    codes, styles = dict.fromkeys(_LOCAL_DATES, "yyyy-mm-dd") | BUILTIN_FORMATS, []
    for parent, name, attributes, _ in elements(archive, part):
        if (parent, name) == ("numFmts", "numFmt"):
            codes[int(attributes["numFmtId"])] = attributes["formatCode"][:_LONGEST_FORMAT]
        elif (parent, name) == ("cellXfs", "xf"):
            styles.append(int(attributes.get("numFmtId", 0)))
    meanings = {key: _format(codes.get(key, ""), from_1904) for key in set(styles)}
    return {style: meaning for style, key in enumerate(styles) if (meaning := meanings[key])}


def _format(code: str, from_1904: bool) -> NumberFormat | None:
    """A date's format makes a date, and one such as 000 shows leading zeros."""
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    if is_date_format(code):
        epoch, duration = MAC_EPOCH if from_1904 else WINDOWS_EPOCH, is_timedelta_format(code)
        return lambda number: from_excel(number, epoch, duration)
    if re.fullmatch("00+", code):
        return lambda number: str(number).zfill(len(code)) if isinstance(number, int) else number
    return None
