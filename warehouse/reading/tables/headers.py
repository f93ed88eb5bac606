"""Which of a file's headers stands for which of sirp's columns."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from schemas.inputs import InputKind
from schemas.settings.reading import ReadingOptions
from warehouse.reading.context import loose_product
from warehouse.reading.values.numbers import QUANTITY_UNITS
from warehouse.reading.values.words import plain, squash

_PLACES = "site store shop customer location outlet branch station atm tank machine client filiale magasin tienda"
_IDS = " ".join(place + end for place in _PLACES.split() for end in ("id", "no", "nr", "nbr", "number", "code"))
_NAMES = " ".join(place + "name" for place in _PLACES.split())
_PRODUCTS = " ".join(
    thing + end
    for thing in ("product", "sku", "item", "article", "artikel", "produkt", "material", "fuel")
    for end in ("", "id", "no", "nr", "nbr", "number", "code", "name", "type", "desc", "description", "category")
)

# Squashed headers, in tiers parted by "|". An earlier tier wins, and a column's own name beats them all.
_SYNONYMS = {
    "date": "datum fecha data salesdate saledate businessdate transactiondate orderdate deliverydate countdate ds dt"
    "| timestamp datetime day tag jour dia | weekstart weekstarting weekcommencing weekending period yearmonth time"
    "| week | month monat",
    "year": "yr jahr annee ano",
    "month": "monthno monthnumber monthname monat mois mes",
    "week": "weekno weeknumber isoweek wk kw",
    "day": "dayofmonth tag jour dia",
    "site_id": f"{_IDS} | {_PLACES} kunde standort | id code uniqueid node | {_NAMES}",
    "quantity": "qty menge quantite cantidad quantitysold qtysold unitssold salesqty | demand units sold consumption"
    " usage withdrawals absatz | sales volume litres liters | amount value count",
    "sold_out": "stockout outofstock oos issoldout stockedout",
    "product": f"{_PRODUCTS} produit producto grade fuelgrade productgrade prodotto produto articulo carburant"
    " kraftstoff",
    "name": f"{_NAMES} | label description nom",
    "kind": "type sitetype locationtype nodetype typ role",
    "region": "| network",
    "latitude": "lat breitengrad latitud",
    "longitude": "lon lng long langengrad longitud",
    "x": "xkm xcoord xcoordinate",
    "y": "ykm ycoord ycoordinate",
    "capacity": "cap maxstock maxcapacity storagecapacity tanksize kapazitat capacite capacidad | max",
    "stock": "openingstock initialstock currentstock startingstock onhand stockonhand inventory initialinventory"
    " stocklevel bestand",
    "holding_cost": "holding holdingcosts storagecost carryingcost inventorycost",
    "shortage_cost": "shortage shortagecosts stockoutcost lostsalecost lostsalescost | penalty",
    "min_stock": "minimumstock mindestbestand | safetystock",
    "supply": "",
    "closed_days": "closedon closedweekdays daysclosed",
    "vehicles": "",
    "vehicle_capacity": "",
    "hours": "openinghours | deliveryhours | deliverywindow timewindow offnungszeiten horaires horario",
    "service_minutes": "servicemin servicemins unloadingminutes | servicetime",
    "vehicle_types": "vehicletype allowedvehicles",
    "max_stops": "",
    "tank_id": "",
    "address": "adresse anschrift direccion indirizzo endereco adres | streetaddress | street",
    "coordinates": "coords latlon latlng latlong latitudelongitude gps gpscoordinates koordinaten coordonnees"
    " coordenadas | geolocation | geometry wkt | position",
    "time": "timeofday readingtime clock uhrzeit heure hora ora tijd | hour zeit",
    "event": "eventname | eventtype | occasion holiday ereignis evenement evento | name | type kind | description",
    "from_site": "from fromid fromsiteid fromstore origin originid source von",
    "to_site": "to toid tositeid tostore destination destinationid dest target nach",
    "km": "distancekm kilometres kilometers | distance dist",
    "minutes": "min mins travelminutes durationminutes durationmin timemin | duration time traveltime",
    "scenario": "scenarioid scenariono scenarioname | sample path",
    "probability": "prob p | weight",
    "rule": "visit | type kind action status",
}
_QUANTITY_OF: dict[InputKind, str] = {
    "stock": _SYNONYMS["stock"] + " stock closingstock counted level balance",
    "supply": "supply received receipts inbound production",
    "forecast": "forecast fcst yhat prediction predicted",
    "delivered": "delivered deliveredqty qtydelivered quantitydelivered deliveredquantity geliefert livre entregado"
    " | received",
    "levels": "level levels tanklevel stocklevel fullstand niveau nivel | reading dip stock onhand",
    "orders": "ordered orders orderqty orderquantity qtyordered quantityordered |",
}
"""What an input calls its quantity. Words before a "|" beat even a column called quantity."""
_BRACKETS = re.compile(r"[(\[][^)\]]*[)\]]")
_UNIT_WORD = re.compile(rf"[ _](?:in[ _]|per[ _])?(?:{QUANTITY_UNITS})$")
_OTHER_SCALE = re.compile(r"[(\[]\s*(?:in )?(?:mi|miles?|m|met(?:re|er)s?|h|hrs?|hours?|s|secs?|seconds?)\s*[)\]]")
_LETTER = re.compile(r"[^\W\d]")
_FIXED_SCALE = ("km", "minutes", "x", "y")
_RANKS = {
    name: {word: tier + 1 for tier, words in enumerate(text.split("|")) for word in words.split()} | {squash(name): 0}
    for name, text in _SYNONYMS.items()
}
_MAPPED = -2


@dataclass(frozen=True)
class Headers:
    kind: InputKind
    options: ReadingOptions
    products: tuple[str, ...] = ()

    def is_product(self, text: str) -> bool:
        return loose_product(text) in self._products or loose_product(without_unit(text)) in self._products

    @cached_property
    def _products(self) -> set[str]:
        return {loose_product(name) for name in (*self.products, self.options.product) if name}

    def is_known(self, header: str) -> bool:
        if not self._may_be_header(header):
            return False
        key, whole = _key(header), squash(header)
        return any(key in ranks for ranks in _RANKS.values()) or any(
            whole in self._mapped(n) for n in self.options.columns
        )

    def assign(self, row: Sequence[str], names: Iterable[str]) -> dict[str, list[int]]:
        """For each column that is there, the cells that fit it best. No cell serves two columns."""
        keys = {index: (_key(text), squash(text)) for index, text in enumerate(row) if self._may_be_header(text)}
        claims = []
        for order, name in enumerate(names):
            if self.options.columns.get(name) == "":
                continue
            ranks, mapped = self._ranks(name), self._mapped(name)
            for index, (key, whole) in keys.items():
                if whole in mapped:
                    claims.append((_MAPPED, order, index, name))
                elif key in ranks and not (name in _FIXED_SCALE and _OTHER_SCALE.search(plain(row[index]))):
                    claims.append((ranks[key], order, index, name))
        found: dict[str, list[int]] = {}
        best: dict[str, int] = {}
        taken = set()
        for rank, _, index, name in sorted(claims):
            if index not in taken and best.setdefault(name, rank) == rank:
                found.setdefault(name, []).append(index)
                taken.add(index)
        return found

    def _may_be_header(self, text: str) -> bool:
        return len(text) < 100 and (bool(self.options.columns) or _LETTER.search(text) is not None)

    def _ranks(self, name: str) -> dict[str, int]:
        best, _, own = (_QUANTITY_OF.get(self.kind, "") if name == "quantity" else "").rpartition("|")
        return _RANKS[name] | dict.fromkeys(own.split(), 1) | dict.fromkeys(best.split(), -1)

    def _mapped(self, name: str) -> set[str]:
        headers = self.options.columns.get(name, [])
        return {squash(header) for header in ([headers] if isinstance(headers, str) else headers)} - {""}


def without_unit(header: str) -> str:
    """`Qty (kg)` and `qty_kg` are `qty`."""
    return _UNIT_WORD.sub("", _BRACKETS.sub("", plain(header)).strip())


def _key(header: str) -> str:
    return squash(without_unit(header)) or squash(header)
