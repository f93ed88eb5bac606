"""Drivers and vehicles that a run leaves out. Later runs for the same periods do so too."""

import datetime as dt
from collections.abc import Iterator, Sequence

import pandas as pd

from schemas.errors import InputError, suggestion
from schemas.notices import Kind, Notice
from schemas.settings.hours import DAY_MINUTES, parse_hours
from sirp_core.planning.network import Network

NOBODY = "none"
"""As a name to leave out, it brings back those that earlier runs left out."""
_COLUMNS = ["driver_id", "vehicle", "starts_at", "ends_at"]

LEFT_OUT = Kind(
    "left_out", "warning", "{name} is left out until {until:%Y-%m-%d %H:%M}. To bring all back: sirp run --without none"
)
UNKNOWN = Kind("absence_of_nobody", "warning", "The absences name {names:listed}, which the region does not have.")


def leaving_out(networks: Sequence[Network], names: Sequence[str], start: dt.date) -> list[Network]:
    """From each network's `now`. A name is a driver's, or a vehicle's number; with several regions, like north:2."""
    names = [name.strip() for name in names]
    crews = [_crew(network, len(networks) > 1) for network in networks]
    known = [name for crew in crews for name in crew]
    for name in names:
        if name not in known and name.casefold() != NOBODY:
            example = "a vehicle's number" if len(networks) == 1 else f"a vehicle as {networks[0].region}:1"
            raise InputError(
                f"There is no {name!r} to leave out. Give a driver's id or {example}{suggestion(name, known)}"
            )
    found = []
    for network, crew in zip(networks, crews, strict=True):
        rows = network.records.absences
        now = pd.Timestamp(network.now or start)
        if any(name not in known for name in names):
            rows = rows.assign(ends_at=rows["ends_at"].mask(rows["run_id"].notna() & (rows["ends_at"] > now), now))
        span = {"starts_at": now, "ends_at": _end_of_commitment(network, start), "run_id": ""}
        new = pd.DataFrame([crew[name] | span for name in names if name in crew])
        rows = pd.concat([rows.astype({"driver_id": object, "run_id": object}), new], ignore_index=True)
        found.append(network.with_records(absences=rows))
    return found


def left_out(network: Network, start: dt.date) -> pd.DataFrame:
    """The rows of `run_absences` for a run from `start`."""
    rows = network.records.absences
    rows = rows[
        rows["run_id"].notna() & (rows["ends_at"] > pd.Timestamp(start)) & (rows["ends_at"] > rows["starts_at"])
    ]
    return rows[_COLUMNS].astype({"driver_id": "str", "vehicle": float}).drop_duplicates()


def absence_notices(network: Network, start: dt.date) -> Iterator[Notice]:
    for row in left_out(network, start).to_dict("records"):
        if row["ends_at"] > pd.Timestamp(network.now or start):
            name = f"Driver {row['driver_id']}" if pd.isna(row["vehicle"]) else f"Vehicle {row['vehicle']:g}"
            yield LEFT_OUT(name=name, until=row["ends_at"])
    rows = network.records.absences
    rows = rows[~(rows["ends_at"] <= pd.Timestamp(start))]
    named = {*rows["driver_id"].dropna(), *(f"vehicle {vehicle:g}" for vehicle in rows["vehicle"].dropna())}
    if unknown := sorted(named - _crew(network, several_regions=False).keys()):
        yield UNKNOWN(names=unknown)


def _crew(network: Network, several_regions: bool) -> dict[str, dict[str, object]]:
    """By the name that leaves each out. Where a driver's id is 2, that vehicle is `vehicle 2`."""
    prefix = f"{network.region}:" if several_regions else ""
    count = sum(terms.vehicles for terms in network.fleet.vehicle_types.values())
    crew: dict[str, dict[str, object]] = {
        f"{prefix}{word}{number}": {"vehicle": float(number)}
        for number in range(1, count + 1)
        for word in ("", "vehicle ")
    }
    return crew | {driver: {"driver_id": driver} for driver in network.records.drivers["driver_id"]}


def _end_of_commitment(network: Network, start: dt.date) -> pd.Timestamp:
    """The end of the committed periods, or of the last shift that begins in them."""
    commit = network.settings.plan.commit
    last = (start.weekday() + commit - 1) % 7
    ends = [span[1] for text in network.records.drivers["shift"] for span in parse_hours(text).days[last]]
    ends = ends or [terms.shift_minutes[1] for terms in network.fleet.vehicle_types.values() if terms.shift_minutes]
    return pd.Timestamp(start) + pd.Timedelta(days=commit - 1, minutes=max([DAY_MINUTES, *ends]))
