"""Instance files by the clock in which each feature is on or off by chance."""

import json
from typing import Any

import numpy as np

from sirp_core import Instance
from sirp_core.formats.instance_file import instance_from_json

Document = dict[str, Any]


def drawn(seed: int, sites: int = 2) -> Instance:
    return instance_from_json(json.dumps(document(seed, sites))).inner


def document(seed: int, sites: int = 2) -> Document:
    return _Draw(seed, sites).document()


class _Draw:
    def __init__(self, seed: int, sites: int) -> None:
        self.random = np.random.default_rng(seed)
        self.sites = sites
        self.periods = self.between(1, 2 if sites <= 2 else 4)
        self.steps = self.between(1, 4 // self.periods) if sites <= 2 else self.one_of(1, 3, 7, 24)
        self.products = ["oil", "gas"] if self.chance(0.3) else []
        self.depots = ["D", "E"] if self.chance(0.5) else ["D"]
        self.types = ["van", "truck"] if self.chance(0.3) else ["van"]
        self.may_lose = self.one_of(0.0, 0.5, 1.0, 1.0)

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def between(self, least: int, most: int) -> int:
        return int(self.random.integers(least, most + 1))

    def one_of(self, *options: Any) -> Any:
        return options[self.between(0, len(options) - 1)]

    def maybe(self, share: float, **fields: Any) -> Document:
        """Each field by its own chance."""
        return {name: value for name, value in fields.items() if self.chance(share)}

    def by_product(self, least: int, most: int) -> Any:
        return {name: self.between(least, most) for name in self.products} or self.between(least, most)

    def windows(self, length: int) -> list[Document]:
        opens = self.between(0, 900)
        return [{"open": opens, "close": opens + self.between(length, 2 * length)}]

    def document(self) -> Document:
        places = self.random.uniform(0, 150, (self.sites + len(self.depots), 2))
        minutes = np.linalg.norm(places[:, None] - places, axis=2)
        if self.chance(0.3):
            minutes *= self.random.uniform(0.6, 1.6, minutes.shape)
        cost = np.round(minutes / 3).astype(object)
        if self.chance(0.1):
            cost[1, 2] = None
        depot, *depots = (self.depot(name) for name in self.depots)
        count = self.between(1, 3)
        weights = self.random.integers(1, 4, count)
        usual = self.random.uniform(15, 60, (self.sites, 1)) / self.steps
        carrier = {"rate": self.one_of(0.02, 0.1), "return_rate": self.one_of(None, 0.02)}
        carrier |= self.maybe(0.4, minute=self.between(0, 1439), fixed_cost=15, max_travel_cost=30)
        drivers = [self.driver(f"driver{number}") for number in range(self.between(1, self.sites // 3 + 2))]
        away = self.between(0, 1000)
        absences = self.maybe(0.1, absences=[{"vehicle": 1, "from": away, "until": away + 500}])

        def demand() -> list[list[float]]:
            return np.round(usual * self.random.uniform(0.3, 1.7, (self.sites, self.periods * self.steps)), 1).tolist()

        return {
            "format": "sirp-instance/1",
            "periods": self.periods,
            "steps": self.steps,
            "products": [{"id": name, "size": size} for name, size in zip(self.products, (1, 0.5), strict=False)],
            "depot": depot | (self.maybe(0.4, loads=False) if depots else {}),
            "depots": depots,
            "sites": [self.site(f"s{number}") for number in range(self.sites)],
            "fleet": {"types": [self.vehicle_type(name) for name in self.types]} | absences,
            "travel_cost": cost.tolist(),
            "travel_minutes": np.round(minutes).tolist(),
            "scenarios": [
                {
                    "probability": weight / weights.sum(),
                    "demand": {name: demand() for name in self.products} or demand(),
                }
                for weight in weights
            ],
            **self.maybe(0.4, transshipment=carrier, retain_cost=self.one_of(0.05, 1), drivers=drivers),
            **self.maybe(0.2, capacity_at="close", minimise="cost_per_unit", change_cost=25),
            **self.maybe(0.1, lot_size=10, min_delivery=25),
        }

    def depot(self, name: str) -> Document:
        depot = {"id": name} | self.maybe(0.3, service_minutes=20, unit_cost=self.one_of(0.1, 0.5))
        depot |= self.maybe(0.15, minutes_per_unit=0.5, windows=self.windows(400), vehicle_types=self.types[:1])
        if self.products and len(self.depots) > 1:
            depot |= self.maybe(0.2, unit_cost={self.one_of(*self.products): 0.2})
        if self.chance(0.3):
            supply = [self.between(0, 20 * self.sites) for _ in range(self.periods)]
            depot["stock"] = self.by_product(10 * self.sites, 50 * self.sites)
            depot |= self.maybe(0.5, holding_cost=0.05, supply=dict.fromkeys(self.products, supply) or supply)
        return depot

    def site(self, name: str) -> Document:
        period = self.between(1, self.periods)
        order = {"period": period, "quantity": self.between(10, 30)}
        order |= self.maybe(0.6, at_most=self.between(30, 60)) | (self.windows(300)[0] if self.chance(0.6) else {})
        site = {"id": name} | self.maybe(0.3, service_minutes=30, windows=self.windows(200), overnight=True)
        site |= self.maybe(0.5, max_stops=2)
        site |= self.maybe(0.15, minutes_per_unit=1, min_delivery=self.by_product(10, 30), announced=[period])
        site |= self.maybe(0.05, vehicle_types=self.types[-1:], **{self.one_of("closed", "pinned"): [period]})
        if self.chance(0.1):
            return site | {"only_orders": True, "orders": [order]}
        site |= {"stock": self.by_product(10, 60), "capacity": self.by_product(55, 150)}
        site |= self.maybe(self.may_lose, shortage_cost=self.between(2, 12))
        site |= self.maybe(0.4, holding_cost=self.one_of(0.02, 0.3))
        return site | self.maybe(0.12, min_stock=12, refill_cost=self.one_of(0.5, 3), orders=[order])

    def vehicle_type(self, name: str) -> Document:
        capacity = self.between(60, 200)
        opens = self.between(0, 500)
        kind = {"id": name, "vehicles": self.between(1, self.sites // 4 + 1), "capacity": capacity}
        kind |= self.maybe(0.4, fixed_cost=20, max_trips=2, reload_minutes=15, home=self.depots[-1])
        kind |= self.maybe(0.25, cost_per_minute=0.05, cost_factor=1.5, shift=[opens, opens + self.between(400, 900)])
        kind |= self.maybe(0.1, max_route_minutes=400, available=[self.between(0, 1) for _ in range(self.periods)])
        if self.products:
            kind |= self.maybe(0.5, compartments=[capacity // 2, capacity // 3, capacity // 4])
        return kind | ({"keeps_load": True, "load": self.one_of(0, 20)} if self.chance(0.3) else {})

    def driver(self, name: str) -> Document:
        driver = {"id": name} | self.maybe(0.5, shifts=self.windows(450), rest_minutes=400, cost_per_minute=0.1)
        driver |= self.maybe(0.3, max_driving=self.between(150, 300), overnight={"minutes": 300, "cost": 10})
        return driver | self.maybe(0.3, vehicle_types=self.types[-1:], **{"break": {"after": 100, "minutes": 30}})
