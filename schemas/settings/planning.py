"""The sections that say what is planned, and how a plan is made and judged."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from schemas.limits import MAX_HORIZON, MAX_SCENARIOS
from schemas.settings.base import MAX_SECONDS, Amount, Positive, Section, Weekday, parse_day

Period = Literal["day", "week", "month"]
PolicyName = Literal["stochastic", "forecast", "may_go", "reorder_point"]


def _price_or_switch(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    if value is None or isinstance(value, bool):
        return False if value is False else None
    try:
        return float(check(value))  # Or 0 would be taken for false.
    except ValidationError:
        raise ValueError(f"should be a cost of 0 or more, or false, not {str(value)[:60]!r}") from None


class Planning(Section):
    """What is planned."""

    period: Period = "day"
    """The length of one period."""
    week_start: Annotated[Weekday, BeforeValidator(parse_day)] | None = None
    """The first day of a weekly period. By default the weekday that weekly demand rows are dated, else Monday."""
    horizon: int = Field(default=7, ge=1, le=MAX_HORIZON)
    """Periods planned. Unless you set it, it is at least twice `commit`."""
    commit: int = Field(default=1, ge=1, le=MAX_HORIZON)
    """Periods that are driven before the next run. The rest is look-ahead."""
    lot_size: Positive | None = None
    """Every delivery is a multiple of this. By default any quantity will do."""
    min_delivery: Amount = 0
    """The smallest delivery that is worth a stop."""
    formulation: Literal["expected", "paper"] = "expected"
    """The model to solve."""
    stale_after: int = Field(default=1, ge=0)
    """Warn when more periods than this lie between the newest demand and the start."""
    retain_cost: Annotated[Amount | Literal[False] | None, WrapValidator(_price_or_switch)] = None
    """The cost of a unit that does not fit, and that the driver takes back. By default three times what delivering a
    unit costs in the region. With `false`, a delivery must fit whatever is sold, or be moved on by transshipment."""
    change_cost: Amount | None = None
    """The cost of dropping a visit that the plan in force has announced. By default 7% of what a stop costs in
    the region. With 0, each run plans afresh."""
    fill_rate: float | None = None
    """The share of demand to serve, such as 0.99, of each product in each region. sirp then
    [finds the price](fleets.md#a-target-for-the-fill-rate) of a lost sale, and uses no `shortage_cost`."""

    @field_validator("fill_rate")
    @classmethod
    def _a_share(cls, share: float | None) -> float | None:
        if share is None or 0.5 <= share <= 0.9999:
            return share
        hint = f"; for {share:g}%, write {share / 100:g}" if 50 <= share <= 99.99 else ""
        raise ValueError(f"should be a share from 0.5 to 0.9999, not {share:g}{hint}")

    @property
    def retains(self) -> bool:
        return self.retain_cost is not False

    @model_validator(mode="after")
    def _commit_within_horizon(self) -> Self:
        if "horizon" not in self.model_fields_set:
            vars(self)["horizon"] = max(self.horizon, self.commit)  # It still counts as not set.
        if self.commit > self.horizon:
            raise ValueError(f"commit ({self.commit}) cannot be more than horizon ({self.horizon})")
        return self


class Transshipment(Section):
    """Emergency transfers by an outside carrier. Without this section there are none."""

    enabled: bool = True
    """Whether transfers may be planned."""
    rate: Amount = 0.1
    """The cost of moving one unit, as a share of the lane's travel cost."""
    return_rate: Amount | None = None
    """The same for a unit sent back to the depot. By default there are no returns."""
    max_km: Amount | None = None
    """The longest lane."""
    fixed_cost: Amount = 0
    """The call-out charge: paid once for each lane and period in which anything moves."""


class Scenarios(Section):
    """How uncertain demand is described."""

    method: Literal["history", "paper"] = "history"
    """`history` adds the history's own errors to a forecast; `paper` spreads a few points around it."""
    count: int = Field(default=30, ge=1, le=MAX_SCENARIOS)
    """How many scenarios a plan is made for. `paper` has 3 if this is at most 3, and otherwise 5."""
    spread: float = Field(default=0.2, ge=0, le=1)
    """For `paper`: how far the outer points lie from the forecast, as a share of it."""
    uplift: float = Field(default=0, ge=-1, le=100)
    """Added to all demand, as a share: 0.1 plans for 10% more."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """The same seed draws the same scenarios."""
    holidays: str | None = None
    """The country whose public holidays count as events, such as `"DE"`, or `"DE-BY"` for one of its states."""

    @field_validator("holidays")
    @classmethod
    def _known_country(cls, code: str | None) -> str | None:
        if code is None:
            return None
        from holidays import list_supported_countries  # Slow to import.

        country, _, part = code.partition("-")
        parts = list_supported_countries().get(country.upper())
        if parts is None:
            raise ValueError(f"{code!r} is not a country's ISO code, such as 'DE' or 'US'")
        spelling = {name.upper(): name for name in parts}
        if part and part.upper() not in spelling:
            raise ValueError(f"{country.upper()} has no part {part!r}; it has {', '.join(parts) or 'none'}")
        return f"{country.upper()}-{spelling[part.upper()]}" if part else country.upper()

    @property
    def paper_points(self) -> int:
        return 3 if self.count <= 3 else 5


class Solver(Section):
    """How long and how hard to search."""

    time_limit: float = Field(default=60, gt=0, le=MAX_SECONDS)
    """Seconds for each region's solve. At the limit the best plan so far is used."""
    replan_time_limit: float = Field(default=10, gt=0, le=MAX_SECONDS)
    """The most seconds for a replan of a day that already has a plan, when a dispatcher is waiting."""
    gap: float = Field(default=0.001, ge=0, le=1)
    """Stop once the plan is proven to be within this share of the best."""
    method: Literal["l-shaped", "extensive"] = "l-shaped"
    """`extensive` is a slow cross-check, for small networks."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """Seeds the search."""
    threads: int | None = Field(default=None, ge=1, le=64)
    """Cores for one solve. By default the machine's cores are shared among the regions."""
    work_limit: Positive | None = None
    """A budget, in rough seconds of one core, in place of the clock. With the same `threads` and a time limit that is
    not reached, a run repeats exactly."""
    focus: bool = True
    """Choose the routes that are driven and announced by a solve of the next few periods alone, which costs less on the
    road. By the clock, give a value to the stock that is left at the horizon's end. With `false`, all the time goes to
    the least expected cost over the whole horizon."""
    retries: int = Field(default=2, ge=0, le=10)
    """Further attempts after the solver hangs, crashes or is killed."""
    timeout: float | None = Field(default=None, gt=0, le=2 * MAX_SECONDS)
    """Seconds after which an attempt counts as hung. By default 1.25 times `time_limit`, plus 30."""

    @property
    def patience(self) -> float:
        """Seconds that an attempt may take."""
        return self.timeout or 1.25 * self.time_limit + 30

    def scaled(self, factor: float) -> Self:
        """With that many times the time and the work."""
        limits = {"time_limit": factor * self.time_limit, "work_limit": self.work_limit and factor * self.work_limit}
        return self.model_copy(update=limits)

    def for_a_replan(self) -> Self:
        return self.scaled(min(1.0, self.replan_time_limit / self.time_limit))

    @property
    def options(self) -> dict[str, Any]:
        """As arguments of `solve`."""
        return self.model_dump(include={"time_limit", "work_limit", "gap", "seed", "method", "threads"})


class Evaluation(Section):
    """How a plan is judged on demand that it was not made for."""

    scenarios: int = Field(default=200, ge=0, le=MAX_SCENARIOS)
    """Fresh scenarios to price the plan on. 0 skips the judgement."""
    value_of_planning: bool = False
    """Also measure the value of the stochastic solution and of transshipment. Takes two more solves."""


class Backtest(Section):
    """The defaults of `sirp backtest`."""

    periods: int = Field(default=56, ge=1, le=10 * MAX_HORIZON)
    """Periods to replay."""
    time_limit: float = Field(default=2, gt=0, le=MAX_SECONDS)
    """Seconds for each plan of the replay, in place of `solver.time_limit`."""
    tuning_periods: int = Field(default=28, ge=0, le=10 * MAX_HORIZON)
    """Periods replayed before those, to tune the rivals."""
    policies: tuple[PolicyName, ...] = Field(default=get_args(PolicyName), min_length=1)
    """The policies to compare."""
