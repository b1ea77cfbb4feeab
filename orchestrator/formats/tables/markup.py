"""XML, read one point at a time within limits. No entity is expanded, and nothing is fetched."""

import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from xml.etree.ElementTree import Element, ParseError
from xml.parsers.expat import errors

from defusedxml.ElementTree import iterparse

from orchestrator.errors import InputError
from orchestrator.formats.tables.columns import is_signal
from orchestrator.formats.tables.source import Source
from orchestrator.formats.tables.table import Table, gather_named

MAX_XML_DEPTH = 64
MAX_ELEMENTS = 20_000_000
MAX_TAG_LENGTH = 1_000_000
MAX_POINT_ELEMENTS = 2_000_000
_PROLOGUE_LENGTH = 20_000
_DESCRIPTION_LENGTH = 5_000

_ROOT = re.compile(r"(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*+>)*+<(?:\w+:)?(!?[\w-]+)", re.DOTALL)
_LONG_TAG = re.compile(rf"<[^<]{{{MAX_TAG_LENGTH}}}")
_PAIR = re.compile(
    r"([^\W\d][\w ()/]{0,30}?) *[:=] *(.{1,80}?)(?= +\w+ *[:=] *\S|[,;] |[;|]|,[^\d]| *$)", re.M
)
_LEVEL = re.compile(r"(?i)[-−]\d{2,3}(?:[.,]\d+)? ?dBm")
_KEYED = re.compile(
    r"(?i)((?>signal strength|signal|rssi|rsrp|rscp|rxlev|level|mcc|mnc|lac|tac|cid|cell id|eci|pci|psc|"
    r"e?arfcn|channel|network|bssid|ssid|gps accuracy)) ++(?!dbm)(\S.{0,79})"
)
_CUT_OFF = {
    errors.codes[text]
    for text in (
        errors.XML_ERROR_NO_ELEMENTS,
        errors.XML_ERROR_UNCLOSED_TOKEN,
        errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


def root_of(text: str) -> str | None:
    """The name of an XML document's first element. It is ``!DOCTYPE`` if the document defines entities.

    >>> root_of('<?xml version="1.0"?><!-- a log --><gpx/>'), root_of("<lat>,<lon>,<rssi>")
    ('gpx', None)
    """
    match = _ROOT.match(text[:_PROLOGUE_LENGTH])
    return match[1] if match and not re.match(r">[,;\t]<", text[match.end() : match.end() + 3]) else None


def name_of(element: Element) -> str:
    """Without its namespace."""
    return element.tag.rpartition("}")[2]


def read_points_of(
    source: Source, tags: Collection[str], rows_of: Callable[[Element], Iterable[dict[str, str]]]
) -> Table:
    """A table of the rows in the elements that have one of these ``tags``."""
    rows = (row for element in _elements(source, tags) for row in rows_of(element))
    header, cells, numbers = gather_named(source.path, enumerate(rows, 1))
    return Table(source.path, header, cells, numbers, noun="point")


def described(text: str) -> dict[str, str]:
    """The values in a point's description, which may be HTML.

    >>> described("RSSI: -71 dBm<br>SSID=my net, ch: 6"), described("-80 dBm")
    ({'RSSI': '-71 dBm', 'SSID': 'my net', 'ch': '6'}, {'signal': '-80 dBm'})
    """
    text = text[:_DESCRIPTION_LENGTH].strip()
    if re.fullmatch(r"[-−]\d{2,3}([.,]\d+)? ?(dBm)?", text):
        return {"signal": text}
    text = re.sub(r"(?i):?\s?</t[dh]>\s*<td[^<>]*>", ": ", text)
    text = re.sub(r"<[^<>]*>", "", re.sub(r"(?i)<(br|/p|/tr|/div|/li)\b[^<>]*>", "\n", text))
    return {name.strip(): value.strip() for name, value in _PAIR.findall(text)}


def with_levels(row: dict[str, str], texts: Iterable[str]) -> list[dict[str, str]]:
    """A point's row, or a row for each reading in its name or description if it has no other signal."""
    readings = [] if any(map(is_signal, row)) else next(filter(None, map(titled, texts)), [])
    # A name that holds the level is no id.
    return [{name: text for name, text in row.items() if name != "id"} | each for each in readings] or [row]


def titled(text: str) -> list[dict[str, str]]:
    """The readings in a point's name, where levels have their unit and no colon. Each bracket may hold one.

    >>> titled("(CID 7, Signal strength -89 dBm), (CID 8, Signal strength -99 dBm), (GPS accuracy 6 m)")[1]
    {'GPS accuracy': '6 m', 'CID': '8', 'Signal strength': '-99 dBm'}
    >>> titled("Lobby -67dBm"), titled("Lobby 2")
    ([{'signal': '-67dBm'}], [])
    """
    text = text[:_DESCRIPTION_LENGTH].replace("\xa0", " ")
    if "dbm" not in text.lower():
        return []
    shared: dict[str, str] = {}
    readings = []
    for group in re.split(r"[()]", text):
        matches = (_KEYED.fullmatch(item.strip()) for item in re.split(r"[;\n]|,(?!\d)", group))
        pairs = {match[1]: match[2] for match in matches if match}
        if any(map(is_signal, pairs)):
            readings.append(pairs)
        elif len(levels := _LEVEL.findall(group)) == 1:
            readings.append(pairs | {"signal": levels[0]})
        elif "dbm" not in group.lower():
            shared |= pairs
    return [shared | each for each in readings]


def _elements(source: Source, tags: Collection[str]) -> Iterator[Element]:
    path, text = source.path, source.text.lstrip()
    if text.count("<") > 2 * MAX_ELEMENTS:
        raise InputError(f"{path} has more than the limit of {MAX_ELEMENTS:,} XML elements")
    for long in _LONG_TAG.finditer(text):
        if not long[0].find(">") > 0 or long[0].count("=") > 10_000:
            raise InputError(f"{path} has a tag longer than the limit of {MAX_TAG_LENGTH:,} characters")
    parents: list[Element] = []
    point, held, found = None, 0, False
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            if event == "start":
                parents.append(element)
                held += 1
                if point is None and name_of(element) in tags:
                    point, held = element, 0
                if len(parents) > MAX_XML_DEPTH:
                    raise InputError(f"{path} is nested deeper than the limit of {MAX_XML_DEPTH} elements")
                if point is not None and held > MAX_POINT_ELEMENTS:
                    raise InputError(f"{path} has more than {MAX_POINT_ELEMENTS:,} elements in one point")
                continue
            parents.pop()
            if point is not None and element is point:
                yield element
                point, found = None, True
            if point is None and parents:
                del parents[-1][:]
    except ParseError as error:
        # A logger that is switched off never writes its closing tags.
        if not found or error.code not in _CUT_OFF:
            raise InputError(f"{path} is not valid XML: {error}") from None
        source.warnings.append("the file's end is cut off: the points before it were read")
    except UnicodeError:
        raise InputError(f"{path} is not valid XML: it holds broken characters") from None
