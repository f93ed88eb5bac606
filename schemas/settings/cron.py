"""Cron expressions. Libraries differ on their corners, so each is rewritten in the part that all read alike."""

import datetime as dt
import re
from collections.abc import Iterable
from itertools import groupby

from cronsim import CronSim, CronSimError


def plain_cron(text: str) -> str:
    """The same times in numbers and proper ranges. Given both a day of the month and a weekday, either will do."""
    given = text.upper().split()
    try:
        if len(given) != 5:
            raise CronSimError("it needs five fields")
        # Sunday is 7 where it ends a range.
        given[4] = re.sub(r"\b([1-7]|MON|TUE|WED|THU|FRI|SAT)-(SUN|0)\b", r"\1-7", given[4])
        read = CronSim(" ".join(given), dt.datetime(2000, 1, 1))
        if CronSim.LAST_WEEKDAY in read.days:
            raise CronSimError("Prefect has no LW; L is the last day of a month")
        weekdays = {each % 7 for each in read.weekdays if isinstance(each, int)}
        nth = {(each[0] % 7, each[1]) for each in read.weekdays if isinstance(each, tuple)}
        if nth and (weekdays or given[2] != "*"):
            raise CronSimError("Prefect cannot mix a weekday that has # or L with other days")
    except CronSimError as error:
        raise ValueError(f"{text!r} is not a cron expression like '0 5 * * *' ({error})") from None
    fields = [
        _ranges(read.minutes),
        _ranges(read.hours),
        _ranges(read.days - {CronSim.LAST}) + ["L"] * (CronSim.LAST in read.days),
        _ranges(read.months),
        _ranges(weekdays) + [f"{day}L" if n == CronSim.LAST else f"{day}#{n}" for day, n in sorted(nth)],
    ]
    plain = [",".join(parts) for parts in fields]
    for place in range(5):
        # A star in either field of days would make some libraries ask for both.
        if re.fullmatch(r"\*" if place in (2, 4) else r"\*(/\d+)?", given[place]):
            plain[place] = given[place]
    if "*" not in (plain[2], plain[4]) and (len(weekdays) == 7 or plain[2].startswith("1-31")):
        plain[2] = plain[4] = "*"
    return " ".join(plain)


def last_due(text: str, before: dt.datetime) -> dt.datetime | None:
    """In the time zone of `before`."""
    return next(CronSim(plain_cron(text), before, reverse=True), None)


def _ranges(numbers: Iterable[int]) -> list[str]:
    runs = groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0])
    spans = ([number for _, number in run] for _, run in runs)
    return [f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans]
