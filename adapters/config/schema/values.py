"""The forms that a value in a plant file can take."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

TEXT, LIST, TABLE = "<text>", "<list>", "<table>"
Pair: TypeAlias = Annotated[list[str], Field(min_length=2, max_length=2)]
Row: TypeAlias = Annotated[list[float], Field(min_length=2, max_length=2)]


class Section(BaseModel):
    """A TOML table with fixed keys. No field offers a choice between two kinds of table."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        str_min_length=1,
        use_attribute_docstrings=True,
    )


def one_of(expected: str) -> Discriminator:
    """Choose a union's member by the value's form, so that a mistake gives one error."""

    def form(value: object) -> str | None:
        if isinstance(value, dict | Section):
            return TABLE
        if isinstance(value, list):
            return LIST
        return TEXT if type(value) in (str, int, float) else None

    return Discriminator(form, custom_error_type="form", custom_error_message=expected)


def _as_text(value: object) -> object:
    """Let a bare number through, to be told later which unit it lacks."""
    return str(value) if type(value) in (int, float) else value


Text: TypeAlias = Annotated[str, BeforeValidator(_as_text)]
Share: TypeAlias = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float)]


class TableSpec(Section):
    """How the file of a table is read."""

    decimal: Literal[".", ","] | None = None
    """The file's decimal mark. Needed if its numbers do not show it."""
    encoding: str | None = None
    """The file's code page, such as "cp1252", if it is not Unicode."""
    sheet: Text | None = None
    """The sheet of a workbook. Needed if several hold a table."""


class CurveSpec(TableSpec):
    """One quantity as a function of another. Give one of file, points and polynomial."""

    file: str | None = None
    """A table with a header. Its columns are found by their units."""
    columns: Pair | None = None
    """The file's two columns, where their units do not single them out."""
    points: list[Row] | None = None
    """Pairs of numbers, in `units`. The curve is straight between them."""
    polynomial: Annotated[list[float], Field(min_length=1)] | None = None
    """Coefficients, the constant first. `units` are the argument's, then the result's."""
    units: Pair | None = None
    """The units of the two columns, such as ["m", "hm3"]. A share has "1" or "%"."""
    factor: Annotated[float, Field(gt=0)] | None = None
    """Multiplies the polynomial."""


CurveField: TypeAlias = Annotated[
    Annotated[Share, Tag(TEXT)] | Annotated[CurveSpec, Tag(TABLE)],
    one_of("a quantity, a file's name, or a table such as { units = [...], points = [...] }"),
]
VaryingField: TypeAlias = Annotated[
    Annotated[Text, Tag(TEXT)]
    | Annotated[list[Text], Tag(LIST)]
    | Annotated[dict[str, Text], Tag(TABLE)],
    one_of("a quantity, a list of 12 or 52, a table by date, or the name of a series"),
]

InflowField: TypeAlias = Annotated[
    Annotated[str, Tag(TEXT)]
    | Annotated[list[str], Tag(LIST)]
    | Annotated[dict[str, float], Tag(TABLE)],
    one_of("the name of a series, a list of names, or a table of name = factor"),
]
