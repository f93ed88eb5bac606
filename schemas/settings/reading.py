"""The `[reading]` section of sirp.toml: what a file cannot tell about itself."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from schemas.inputs import COLUMN_NAMES, InputKind
from schemas.settings.base import Name, Positive, Texts

DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal[".", ","]


def _known_columns(mapping: dict[str, str | list[str]]) -> dict[str, str | list[str]]:
    for name in mapping.keys() - COLUMN_NAMES:
        raise ValueError(
            f'{name!r} is not a column of sirp. Write sirp\'s name first, as in site_id = "Tank no". '
            f"The names are {', '.join(sorted(COLUMN_NAMES))}"
        )
    return mapping


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; try cp1250, cp1251, cp1252 or shift_jis") from None
    return name


Encoding = Annotated[str, AfterValidator(_known_encoding)]
Columns = Annotated[dict[str, str | list[str]], AfterValidator(_known_columns)]


class OneInput(BaseModel):
    """For one input only, such as `[reading.stock]`. It takes what it does not set from `[reading]`."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    columns: Columns = Field({}, description='Headers, such as quantity = "Closing" under [reading.stock.columns].')
    sheet: str | list[str] | None = Field(None, description="As in [reading].")
    encoding: Encoding | None = Field(None, description="As in [reading].")
    decimal: DecimalMark | None = Field(None, description="As in [reading].")
    date_order: DateOrder | None = Field(None, description="As in [reading].")
    unit: Literal["km", "miles", "m", "%", "share", "quantity"] | None = Field(
        None, description="Where the header does not say: of distances, of the sites' x and y, or of counts and levels."
    )


class ReadingOptions(BaseModel):
    """How to read the input files. A form is taken from here only where a file's own content leaves it open."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    encoding: Encoding = Field("utf-8", description="That of text files with no byte-order mark, such as cp1252.")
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
    site_names: dict[Name, Name] = Field({}, description='Other ids that sites have in the files, as "A-old" = "A".')
    product_names: dict[Name, Name] = Field({}, description='Other names that products have there, as G = "petrol".')
    leave_out: Texts = Field(
        (), description='Ids in the files that are not meant to be planned. "*" stands for any text.'
    )
    units: dict[Name, Positive] = Field({}, description='What each unit of a column `unit` counts for, as "box" = 10.')
    missing: Literal["auto", "unknown", "zero"] = Field(
        "auto",
        description="What an empty demand cell, or a day absent after a site's first record, means. "
        "auto is zero for a day absent from a list of single sales, and otherwise unknown.",
    )
    duplicates: Literal["auto", "add", "drop"] = Field(
        "auto", description="Whether rows that are alike in every cell add up or count once. auto tells by the file."
    )
    overlap: Literal["auto", "add", "replace"] = Field(
        "auto", description="Whether files of demand with the same sites and dates add up, or the later one counts."
    )
    running_totals: bool | None = Field(None, description="Whether demand is written as a meter's running total.")
    trust_demand: bool = Field(False, description="Load demand that looks like levels, or is far above the capacity.")
    negative: Literal["net", "ignore", "reject", "sales"] = Field(
        "net",
        description="Negative demand: net it off that date's sales, leave it out, or reject the row. "
        "With sales, as in a list of stock movements, it alone is demand.",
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
    drivers: OneInput | None = None
    absences: OneInput | None = None
    regressors: OneInput | None = None

    def of(self, kind: InputKind) -> Self:
        """The options that hold for one input."""
        own: OneInput = getattr(self, kind) or OneInput.model_validate({})
        changes = own.model_dump(exclude_none=True, exclude={"unit"}) | {"columns": self.columns | own.columns}
        return self.model_copy(update=dict.fromkeys(get_args(InputKind)) | changes | {kind: own})

    def unit_of(self, kind: InputKind) -> str | None:
        own: OneInput | None = getattr(self, kind)
        return own.unit if own else None
