"""What every section of `sirp.toml` shares: strictness, and the types of its values."""

import datetime as dt
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from schemas.errors import suggestion
from schemas.limits import MAX_ID_CHARACTERS, MAX_MAGNITUDE

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
MAX_SECONDS = 7 * 24 * 3600


class MissingKeysError(ValueError):
    """Its one argument lists keys of a section that are required, given its others."""


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, serialize_by_alias=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        # pydantic would read `vehicles = true` as one vehicle.
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and kind is not bool and {bool, Literal[False]}.isdisjoint(get_args(kind)):
            raise ValueError("cannot be true or false")
        return value


def parse_day(value: Any) -> Weekday | dt.date:
    """A weekday's name, whole or cut to three letters or more, or a date."""
    if isinstance(value, dt.date):
        return dt.date(value.year, value.month, value.day)
    text = str(value).strip().lower()
    for name in WEEKDAYS:
        if len(text) >= 3 and name.startswith(text):
            return name
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise ValueError(
            f"{value!r} is neither a weekday nor a date like 2031-12-25{suggestion(text, WEEKDAYS)}"
        ) from None


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Amount = Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_ID_CHARACTERS)]
Day = Annotated[Weekday | dt.date, BeforeValidator(parse_day)]
Days = Annotated[tuple[Day, ...], BeforeValidator(listed)]
Texts = Annotated[tuple[str, ...], BeforeValidator(listed)]
