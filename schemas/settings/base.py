"""What every section of `sirp.toml` shares: strictness, and the types of its values."""

import datetime as dt
import difflib
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, field_validator

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        # pydantic would read `vehicles = true` as one vehicle.
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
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


def suggestion(word: str, choices: Any) -> str:
    nearest = difflib.get_close_matches(word, list(choices), n=1)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Day = Annotated[Weekday | dt.date, BeforeValidator(parse_day)]
Days = Annotated[tuple[Day, ...], BeforeValidator(_listed)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]
