"""What a column's name says: the quantity, its unit, or that it holds the time."""

import re
import unicodedata

from adapters.units import dimension_of, familiar_dimension

_BRACKETS = re.compile(r"[(\[{（]([^()\[\]{}（）]*)[)\]}）]")
_TIME_NAMES = re.compile(
    r"(date|time|date ?(and )?time|time ?stamp|utc|gmt|day|month|year|issued|valid( time)?"
    r"|datum|zeit|zeitpunkt|fecha|data|dato|tid|jour)( utc| gmt| local)?"
)
_FIRST_HALF = re.compile(
    r"(?i)thousands?|millions?|mio\.?|mill\.?|billion|[x×]?(1000+|10?e\d|10\^?[369³⁶⁹])"
    r"|k|acre|ac|sq\.?|square|cu\.?|cubic"
)
# In a name these far more often mean inflow, minimum or a label than inch, minute or litre.
_ORDINARY_WORDS = ("in", "min", "l", "mi", "ac")


def plain(name: str) -> str:
    """A name without its case, padding and choice of separator."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def word_set(text: str) -> set[str]:
    return set(re.findall(r"\w+", plain(text)))


def label(name: str) -> str:
    """The same, and without anything in brackets."""
    return plain(_BRACKETS.sub(" ", name).replace("/", " "))


def names_time(name: str) -> bool:
    return _TIME_NAMES.fullmatch(label(name)) is not None


def as_unit(text: str) -> str | None:
    """The unit that a cell or a bracket holds, if it holds nothing else."""
    unit = text.strip().strip("()[]{}").strip().removeprefix("in ")
    if unit.lower() in _ORDINARY_WORDS or not re.search(r"[^\W\d]", unit):
        return None
    compound = re.search(r"/|\bper\b|[^\W\d]\^?[23]\b", unit)
    found = dimension_of(unit) if compound else familiar_dimension(unit)
    return unit if found not in (None, "duration") else None


def split_unit(name: str) -> tuple[str, str | None]:
    """The quantity and the unit in `flow_m3s`, `Q (cfs)` or `Level, m`."""
    for bracket in reversed(list(_BRACKETS.finditer(name))):
        if unit := as_unit(bracket[1]) or as_unit(bracket[1].rpartition(", ")[2]):
            return (name[: bracket.start()] + name[bracket.end() :]).strip(" _"), unit
    words = re.findall(r"[^\s_,]+", _BRACKETS.sub(" ", name))
    if words and plain(words[-1]) in ("asl", "amsl", "msl"):
        words.pop()
    for count in range(min(4, len(words)), 0, -1):
        unit = _joined(words[-count:])
        if unit and familiar_dimension(unit) and as_unit(unit):
            if count < len(words) and _scales(words[-count - 1]):
                break
            return " ".join(words[:-count]).removesuffix(" in"), unit
    return name, None


def _scales(word: str) -> bool:
    """Whether the unit that follows would be wrong without this word."""
    return word == "M" or _FIRST_HALF.fullmatch(word) is not None


def _joined(words: list[str]) -> str | None:
    """`m3_s` and `usd_per_mwh` stand for quotients, `million_m3` and `acre_ft` for products."""
    text = ""
    while len(words) > 1 and _FIRST_HALF.fullmatch(words[0]):
        text, words = f"{text}{words[0]} ", words[1:]
    first, *rest = words
    divisor = [word for word in rest if word.lower() not in ("per", "/")]
    if not rest:
        return text + first
    if len(divisor) != 1:
        return None
    if first.lower() == "per":
        return f"per {divisor[0]}"
    if divisor[0].endswith("-1"):
        return f"{text}{first} {divisor[0]}"
    unit = f"{text}{first}/{divisor[0]}"
    # Any word passes for a currency before /MWh, and `net_mwh` is not a price.
    is_money = familiar_dimension(f"{first} MWh-1") == "price"
    return unit if is_money or familiar_dimension(divisor[0]) == "duration" else None
