"""The `[reading]` section of sirp.toml: what a file cannot tell about itself."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

from schemas.inputs import COLUMN_NAMES, InputKind
from schemas.settings.base import Texts

DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal[".", ","]


def _known_columns(mapping: dict[str, str | list[str]]) -> dict[str, str | list[str]]:
    for name in mapping.keys() - COLUMN_NAMES:
        raise ValueError(
            f'{name!r} is not a column of sirp. Write sirp\'s name first, as in site_id = "Tank no". '
            f"The names are {', '.join(sorted(COLUMN_NAMES))}"
        )
    return mapping


Columns = Annotated[dict[str, str | list[str]], AfterValidator(_known_columns)]


class OneInput(BaseModel):
    """For one input only, such as `[reading.stock]`. It takes what it does not set from `[reading]`."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    columns: Columns = Field({}, description='Headers, such as quantity = "Closing" under [reading.stock.columns].')
    sheet: str | list[str] | None = Field(None, description="As in [reading].")
    decimal: DecimalMark | None = Field(None, description="As in [reading].")
    date_order: DateOrder | None = Field(None, description="As in [reading].")


class ReadingOptions(BaseModel):
    """How to read the input files. A form is taken from here only where a file's own content leaves it open."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    encoding: str | None = Field(
        None, description="The code page of files that are not Unicode, such as cp1250. Default: cp1252 and a warning."
    )
    decimal: DecimalMark | None = Field(None, description="The decimal mark, where values such as 1.234 fit both.")
    date_order: DateOrder | None = Field(None, description="The order of dates such as 01/02/2024 that fit several.")
    sheet: str | list[str] = Field([], description="The sheet, or sheets, to prefer where several of a workbook fit.")
    columns: Columns = Field(
        {},
        description='Your header, or headers, for each of sirp\'s columns, such as site_id = "Tank no". '
        'With "", the files have no such column.',
    )
    product: str | None = Field(None, description="The one product to plan, where the files have several.")
    add_up: Texts = Field(
        (), description="The header, or headers, of columns such as a till or a tank whose rows of one date add up."
    )
    missing: Literal["unknown", "zero"] = Field(
        "unknown", description="What an empty demand cell, or a day absent after a site's first record, means."
    )
    duplicates: Literal["add", "drop"] = Field(
        "add", description="Whether demand rows that are alike in every cell add up or count once."
    )
    negative: Literal["net", "ignore", "reject"] = Field(
        "net", description="Negative demand (returns): net it off that date's sales, leave it out, or reject the row."
    )
    max_bad_share: float = Field(
        0.05, ge=0, le=1, description="The share of bad rows in a file above which the whole load is refused."
    )
    sites: OneInput | None = None
    site_products: OneInput | None = None
    demand: OneInput | None = None
    stock: OneInput | None = None
    supply: OneInput | None = None
    distances: OneInput | None = None
    forecast: OneInput | None = None
    scenarios: OneInput | None = None
    visits: OneInput | None = None
    delivered: OneInput | None = None
    levels: OneInput | None = None
    orders: OneInput | None = None
    events: OneInput | None = None

    def of(self, kind: InputKind) -> Self:
        """The options that hold for one input."""
        own: OneInput = getattr(self, kind) or OneInput.model_validate({})
        changes = own.model_dump(exclude_none=True) | {"columns": self.columns | own.columns}
        return self.model_copy(update=dict.fromkeys(get_args(InputKind)) | changes)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding; try cp1250, cp1251, cp1252 or shift_jis") from None
        return name
