"""The sections that name databases and object stores, to read from and to publish to."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, field_validator, model_validator

from schemas.errors import suggestion
from schemas.secrets import without_secrets
from schemas.settings.base import MAX_SECONDS, Name, Section, Texts, listed


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name):
        raise ValueError("should be the name of an environment variable, such as ERP_URL, and not its value")
    return name


def _block(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9-]+", name):
        raise ValueError("should be the name of a Secret block, such as erp-url, and not its value")
    return name


BlockName = Annotated[str, AfterValidator(_block)]
Variable = Annotated[str, AfterValidator(_variable)]
Address = Annotated[str, PlainSerializer(without_secrets, when_used="json")]
"""A run's settings are published, and an address may hold a password or a key."""


class Connection(Section):
    """A [database](databases.md): `erp = { url_env = "ERP_URL" }` under `[connections]`."""

    url: Address | None = Field(default=None, repr=False)
    """Its SQLAlchemy URL, such as `"sqlite:///bi.db"`. A relative path is the workspace's."""
    url_env: Variable | None = None
    """The environment variable that holds the URL. Use this where there is a password."""
    timeout: float = Field(default=1800, ge=1, le=MAX_SECONDS)
    """Seconds that one statement may take in PostgreSQL."""

    @model_validator(mode="after")
    def _one_url(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give either url or url_env")
        if self.url is not None and not re.match(r"[\w+]+://", self.url):
            raise ValueError("url should be like postgresql://host/database or sqlite:///file.db")
        return self


class Query(Section):
    """An input from a database: `sites = { connection = "erp", table = "shops" }` under `[data]`."""

    connection: Name
    """One of `[connections]`."""
    table: Name | None = None
    """A table or a view, as `"shops"` or `"sales.shops"`."""
    query: str | None = Field(default=None, min_length=1)
    """One SELECT, in place of a table."""
    overlap_days: int = Field(default=31, ge=0, le=100_000)
    """A history is fetched from so many days before its newest date, to catch corrections."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.table is None) == (self.query is None):
            raise ValueError("give either table or query")
        return self


def _path_or_query(value: Any) -> Any:
    if not isinstance(value, str | dict | Query):
        raise ValueError('should be a path, a URL, or like { connection = "erp", table = "shops" }')
    return Query.model_validate(value) if isinstance(value, dict) else value


def _as_published(source: str | Query) -> Any:
    if isinstance(source, Query):
        return source.model_dump()
    return without_secrets(source) if is_url(source) else source


def is_url(pattern: str) -> bool:
    return "://" in pattern


_Input = Annotated[str | Query, BeforeValidator(_path_or_query), PlainSerializer(_as_published, when_used="json")]
Inputs = Annotated[tuple[_Input, ...], BeforeValidator(listed)]


class Destination(Section):
    """A [destination](databases.md#publish-to-a-destination) for the published tables. There may be several."""

    connection: Name | None = None
    """One of `[connections]`."""
    url: Address | None = Field(default=None, min_length=1, repr=False)
    """In its place, a folder in an object store, such as `"s3://plans/sirp"`, or on a disk."""
    schema_: Name | None = Field(default=None, alias="schema")
    """The database's schema, which is made if it is missing. By default the connection's own."""
    tables: Texts = ()
    """The tables to publish, each with its `latest_` form. By default all."""

    @property
    def name(self) -> str:
        return without_secrets(self.url) if self.url else ".".join(filter(None, [self.connection, self.schema_]))

    @field_validator("tables")
    @classmethod
    def _published_tables(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        # pandera takes a second to import, which most commands are spared.
        from schemas.outputs import TABLES

        tables = tuple(name.removeprefix("latest_") for name in names)
        if unknown := [name for name in tables if name not in TABLES]:
            raise ValueError(f"{unknown[0]!r} is not a published table{suggestion(unknown[0], TABLES)}")
        return tables

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.connection is None) == (self.url is None):
            raise ValueError("give either connection or url")
        if self.url and self.schema_:
            raise ValueError("a schema goes with a connection, and not with a url")
        return self


Destinations = Annotated[tuple[Destination, ...], BeforeValidator(listed)]
