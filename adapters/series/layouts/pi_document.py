"""The headers and events of a Delft-FEWS PI-XML document, as text."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from adapters.series.table import quoted
from basin.errors import InputError


@dataclass
class PiSeries:
    header: dict[str, str] = field(default_factory=dict)
    """An element's text, or its date and time. Repeated elements are joined."""
    step: dict[str, str] = field(default_factory=dict)
    stamps: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


class PiDocument:
    """Read as a stream, so that no tree of a million events is built."""

    def __init__(self, text: str, path: Path) -> None:
        self.settings: dict[str, str] = {}
        self.series: list[PiSeries] = []
        self._path = path
        self._open: list[str] = []
        self._text: list[str] = []
        self._parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text.append
        document = text.lstrip()
        self._blank_lines = text.count("\n", 0, len(text) - len(document))
        try:
            parser.Parse(document, True)
        except expat.ExpatError as error:
            raise InputError(
                f"{path}, line {error.lineno + self._blank_lines}: this XML is damaged or cut "
                f"short ({expat.ErrorString(error.code)}). Export it again."
            ) from None

    def _refuse_doctype(self, *_: object) -> None:
        """Entities can only be declared there."""
        raise InputError(
            f"{self._path}: this XML has a DOCTYPE, and Forebay expands no entities. Remove it."
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name, inside = tag.rpartition(":")[2], self._open[1:3]
        if not self._open and name != "TimeSeries":
            raise InputError(
                f"{self._path}: this XML holds {quoted(name)}. Expected the TimeSeries of "
                "Delft-FEWS PI-XML. Export it as that, or as CSV."
            )
        self._text.clear()
        if name == "event" and inside == ["series"]:
            series = self.series[-1]
            series.stamps.append(_stamp(attributes))
            series.values.append(attributes.get("value", "").replace("\n", " "))
            series.flags.append(attributes.get("flag", ""))
            series.lines.append(self._parser.CurrentLineNumber + self._blank_lines)
        elif name == "series" and len(self._open) == 1:
            self.series.append(PiSeries())
        elif name == "timeStep" and inside == ["series", "header"]:
            self.series[-1].step = attributes
        elif "date" in attributes:
            self._text.append(_stamp(attributes))
        self._open.append(name)

    def _end(self, _: str) -> None:
        name = self._open.pop()
        if name == "event":
            return
        text = " ".join("".join(self._text).split())
        self._text.clear()
        if len(self._open) == 1:
            self.settings[name] = text
        elif self._open[1:4] == ["series", "header"]:
            header = self.series[-1].header
            header[name] = f"{header.get(name, '')} {text}".strip()


def _stamp(attributes: dict[str, str]) -> str:
    return f"{attributes.get('date', '')} {attributes.get('time', '')}".replace("\n", " ")
