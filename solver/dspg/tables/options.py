import codecs
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator


class ReadOptions(BaseModel):
    """What to settle about a file instead of having it detected."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    header: bool | None = Field(None, description="Whether the first row (after `skip_rows`) holds the column names.")
    delimiter: Literal["comma", "semicolon", "tab", "space", "pipe"] | None = Field(
        None, description="What separates the cells of a text file."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark. The other mark may then group thousands."
    )
    encoding: str | None = Field(
        None, max_length=40, description="The encoding of a text file, such as `cp1251` or `shift_jis`."
    )
    skip_rows: int = Field(0, ge=0, description="Lines, or rows of a sheet, to pass over at the top.")
    skip_footer: int | None = Field(
        None, ge=0, description="Rows to drop at the end, empty ones aside. 0 keeps a row that looks like totals."
    )
    row_names: bool | None = Field(None, description="Whether the first column names the rows.")
    labels: list[str] = Field([], description="A column to set aside as labels, by name. May be repeated.")
    numeric: list[str] = Field(
        [], description="A column to keep as a variable though it looks like an id, by name. May be repeated."
    )
    missing_values: list[str] = Field(
        [], max_length=100, description="Another spelling of a missing value, such as `-999`. May be repeated."
    )
    sheet: str | None = Field(None, description="The name of the sheet to read in a workbook.")

    @field_validator("delimiter", "decimal", mode="before")
    @classmethod
    def _name_the_character(cls, value: object) -> object:
        names = {",": "comma", ";": "semicolon", "\t": "tab", "\\t": "tab", " ": "space", "|": "pipe", ".": "point"}
        return names.get(value, value) if isinstance(value, str) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None or _is_character_set(name):
            return name
        raise ValueError("is not a known encoding; try utf-8, utf-16, cp1252, cp1251, shift_jis or gbk")


def _is_character_set(name: str) -> bool:
    try:
        "".encode(name)  # refuses codecs such as zlib and hex
        return codecs.lookup(name).name not in {"idna", "punycode", "raw-unicode-escape", "unicode-escape"}
    except (LookupError, ValueError):
        return False
