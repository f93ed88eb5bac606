"""The columns that each input has, and the words that stand for them in headers and in the names of files."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from schemas.inputs import COLUMN_NAMES, FIGURES, Drivers, InputKind, Sites
from schemas.settings.reading import ReadingOptions
from warehouse.reading.context import loose_product
from warehouse.reading.formats.grid import UNDECODABLE
from warehouse.reading.values.numbers import QUANTITY_UNITS, SHARES, unit_named
from warehouse.reading.values.words import plain, squash

DATE_PARTS = ("year", "month", "week", "day")

_SITE_WORDS = "site store shop customer location outlet branch station atm tank machine client filiale magasin tienda"
_IDS = " ".join(place + end for place in _SITE_WORDS.split() for end in ("id", "no", "nr", "nbr", "number", "code"))
_NAMES = " ".join(place + "name" for place in _SITE_WORDS.split())
_PRODUCTS = " ".join(
    thing + end
    for thing in ("product", "sku", "item", "article", "artikel", "produkt", "material", "fuel")
    for end in ("", "id", "no", "nr", "nbr", "number", "code", "name", "type", "desc", "description", "category")
)

# Before the "~", squashed headers that a column is taken by, in tiers parted by "|". An earlier tier wins, and the
# column's own name beats them all. After it, words that only suggest the meaning: one of five letters or more may be
# part of a longer one, and an earlier meaning beats a later.
_VOCABULARY = {
    "holding_cost": "holding holdingcosts storagecost carryingcost inventorycost ~ holding storagecost lagerkosten",
    "shortage_cost": "shortage shortagecosts stockoutcost lostsalecost lostsalescost | penalty ~ shortagecost penalty"
    " fehlmengenkosten",
    "money": "~ price cost costs value revenue turnover tax vat discount eur euro usd gbp chf preis betrag umsatz"
    " kosten mwst rabatt netto brutto prix montant cout tva ht ttc precio importe coste iva prezzo importo preco"
    " valor prijs bedrag cena wartosc",
    "other": "~ temp temperature temperatur temperatura water wasser eau agua ullage percent pct density days jours"
    " tage dias phone telefon fax zip plz postcode postal cp loss losses pertes adjust ajust expired perime average"
    " moyenne cmm amc pos line ligne linea zeile target budget forecast last previous prior vorjahr objectif returned",
    "opening": "~ opening initial beginning start anfang debut inicial iniziale begin poczatk",
    "min_stock": "minimumstock mindestbestand | safetystock ~ minimum min safety reserve mindest securite seguridad"
    " minimo",
    "capacity": "cap maxstock maxcapacity storagecapacity tanksize kapazitat capacite capacidad | max ~ capacity"
    " capacite capacidad capacita capaciteit kapazitat fassung tanksize tankgrosse max maximum pojemnosc",
    "latitude": "lat breitengrad latitud ~ lat latitud breite breedte szerokosc",
    "longitude": "lon lng long langengrad longitud ~ lon lng long longitud lange laenge lengte dlugosc",
    "date": "datum fecha data salesdate saledate businessdate transactiondate orderdate deliverydate countdate ds dt"
    " | timestamp datetime day tag jour dia | weekstart weekstarting weekcommencing weekending period yearmonth time"
    " | week | month monat ~ date datum fecha data dia day tag jour month monat mois mes mese maand week woche"
    " semaine semana period timestamp zeitpunkt zeitstempel",
    "hours": "openinghours | deliveryhours | deliverywindow timewindow offnungszeiten horaires horario ~ hours"
    " offnung lieferzeit lieferfenster horaire horario orari openingstijd godziny",
    "address": "adresse anschrift direccion indirizzo endereco adres | streetaddress | street ~ address adres"
    " anschrift strasse street rue direccion calle indirizzo endereco straat ulica",
    "demand": "~ sales sold demand consum consomm dispens distribu issued usage used withdraw verkauf absatz"
    " verbrauch vente vendu utilis sortie venta vendid vendit venda salida verkoop verkocht verbruik sprzeda zuzycie"
    " somministr administ prelev prelie retrait abheb auszahl retiro erogat prodej",
    "delivered": "~ deliver received receipt refill purchas geliefert lieferung zugang eingang livre livraison recu"
    " recue recues entree entrega recibid descarga consegn ricevut recebid geleverd levering dostaw befull"
    " approvision rifornim dodav",
    "orders": "~ order bestell commande pedido ordin zamowi",
    "levels": "~ level reading gauge dip sensor fullstand fuellstand peilung niveau jauge nivel lectura livello"
    " lettura leitura peil poziom odczyt",
    "stock": "openingstock initialstock currentstock startingstock onhand stockonhand inventory initialinventory"
    " stocklevel bestand ~ stock inventory inventur onhand hand balance closing remaining bestand solde restant"
    " disponible existencia shelf saldo giacenza estoque voorraad zapas stan",
    "product": f"{_PRODUCTS} produit producto grade fuelgrade productgrade prodotto produto articulo carburant"
    " kraftstoff ~ product produ prodott sku item art article artikel articulo articolo material fuel grade sorte"
    " ware carbur combust kraftstoff brandstof medicament drug commodity paliwo towar",
    "quantity": "qty menge quantite cantidad quantitysold qtysold unitssold salesqty | demand units sold consumption"
    " usage withdrawals absatz | sales volume litres liters | amount value count ~ quantit qty qte units volume"
    " volumen litre liter litro litri menge anzahl stuck cantidad unidades quantidade aantal hoeveelheid ilosc kg"
    " dose doses dosi dosis gallon mnozstvi antal sztuk pieces pcs",
    "goods": "~ diesel petrol gasoline unleaded benzin gasolio gasoleo gasolina gazole gasoil essence super lpg gpl"
    " adblue kerosene propane butane heizol",
    "total": "~ total totaal summe gesamt sum somme suma razem celkem",
    "events": "~ event holiday promo feiertag ereignis aktion ferie evenement festivo feriado feestdag",
    "name": f"{_NAMES} | label description nom | regressor variable ~ name nom nombre nome naam nazwa"
    " bezeichnung firma libelle",
    "site_id": f"{_IDS} | {_SITE_WORDS} kunde standort | id code uniqueid node | {_NAMES} ~ site store shop customer"
    " client station outlet branch facility clinic location kunde filiale standort magasin centre etablissement"
    " tienda estacion negozio loja posto klant winkel klient stacja",
    "depot": "~ depot warehouse terminal plant dc hub lager zentrale entrepot almacen deposito magazzino armazem"
    " magazijn magazyn",
    "till": "~ till register checkout pump nozzle channel shift kasse kassa kasa caisse caja cassa pokladna zapfsaule"
    " pompe surtidor kanal canal schicht turno",
    "receipt": "~ receipt invoice document ticket transaction txn bon beleg rechnung quittung facture factura fattura"
    " scontrino faktura factuur paragon uctenka",
    "tank": "~ tank tanque cuve serbatoio zbiornik",
    "code": "~ id code codigo codice no nr num number nummer numero ref",
    "year": "yr jahr annee ano",
    "month": "monthno monthnumber monthname monat mois mes",
    "week": "weekno weeknumber isoweek wk kw",
    "day": "dayofmonth tag jour dia",
    "sold_out": "stockout outofstock oos issoldout stockedout",
    "kind": "type sitetype locationtype nodetype typ role",
    "region": "| network",
    "x": "xkm xcoord xcoordinate",
    "y": "ykm ycoord ycoordinate",
    "supply": "",
    "closed_days": "closedon closedweekdays daysclosed",
    "vehicles": "",
    "vehicle_capacity": "",
    "service_minutes": "servicemin servicemins unloadingminutes | servicetime",
    "vehicle_types": "vehicletype allowedvehicles",
    "max_stops": "",
    "tank_id": "",
    "unit_cost": "unitprice rackprice purchaseprice costperlitre costperliter priceperlitre priceperliter | price",
    "min_delivery": "minimumdelivery mindrop minimumdrop leastdrop",
    "minutes_per_unit": "minutesperlitre minutesperliter minperunit minperlitre minperliter",
    "overnight": "nightaway layover",
    "trading_hours": "saleshours sellinghours businesshours shophours storehours",
    "driver_id": "driver driverno drivercode fahrer chauffeur conductor | drivername employee | name id",
    "shift": "shifts schicht turno | workinghours hours arbeitszeit horaires",
    "cost_per_hour": "hourlycost hourlyrate wage hourlywage payperhour stundenlohn",
    "rest_hours": "rest minrest dailyrest ruhezeit",
    "max_driving_hours": "maxdriving drivinghours maxdrivingtime lenkzeit",
    "vehicle": "vehicleno vehiclenumber vehicleid truck tanker fahrzeug",
    "from": "start starts startdate fromdate starttime fromtime earliest windowstart notbefore von ab debut desde",
    "until": "to till end ends enddate todate endtime totime latest windowend notafter bis fin hasta",
    "at_most": "maxquantity maxqty upto",
    "coordinates": "coords latlon latlng latlong latitudelongitude gps gpscoordinates koordinaten coordonnees"
    " coordenadas | geolocation | geometry wkt | position",
    "time": "timeofday readingtime clock uhrzeit heure hora ora tijd | hour zeit",
    "unit": "uom unitofmeasure unitofmeasurement salesunit einheit mengeneinheit unite unidad unidade unita eenheid"
    " jednotka jednostka enhet | um me",
    "event": "eventname | eventtype | occasion holiday ereignis evenement evento | name | type kind | description",
    "value": "wert valeur valor valore waarde",
    "from_site": "from fromid fromsiteid fromstore origin originid source von",
    "to_site": "to toid tositeid tostore destination destinationid dest target nach",
    "km": "distancekm kilometres kilometers | distance dist miles metres meters",
    "minutes": "min mins travelminutes durationminutes durationmin timemin | duration time traveltime seconds",
    "scenario": "scenarioid scenariono scenarioname | sample path",
    "probability": "prob p | weight",
    "rule": "visit | type kind action status",
}
_SYNONYMS = {name: words.partition("~")[0] for name, words in _VOCABULARY.items() if name in COLUMN_NAMES}
_HINTS = {meaning: words.partition("~")[2].split() for meaning, words in _VOCABULARY.items()}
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
_SCALE_WORD = re.compile(
    r"(?:[ _]in)?[ _](?:km|mi|miles|m|met(?:re|er)s|h|hrs|s|secs?|seconds|pct|percent|prozent|utc|gmt|%)$"
)
_ACCENTED = "[aeiouycnszrl]{0,2}"
"""What is left of a letter or two with an accent, once squashed."""
_LETTER = re.compile(r"[^\W\d]")
_RANKS = {
    name: {word: tier + 1 for tier, words in enumerate(text.split("|")) for word in words.split()} | {squash(name): 0}
    for name, text in _SYNONYMS.items()
}
_COLUMN_WORDS = {word for ranks in _RANKS.values() for word in ranks}
_WORDS = _COLUMN_WORDS.union(*(text.replace("|", " ").split() for text in _QUANTITY_OF.values()))
_MAPPED = -2


@dataclass(frozen=True)
class Shape:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    wide: tuple[str, ...] = ()
    """The columns whose values may run along the header instead. The cells are then the last required column."""
    names: tuple[str, ...] = ()
    """Words that tell the kind in the name of a file or a sheet."""

    @property
    def columns(self) -> tuple[str, ...]:
        parts = DATE_PARTS if "date" in self.required else ()
        return tuple(dict.fromkeys((*self.required, *self.optional, *parts, "product")))


_BY_SITE = ("date", "site_id", "quantity")
_EITHER_WAY = ("site_id", "date")
_ANY_WAY = (*_EITHER_WAY, "product")
_CAUSES = ("regressor", "weather", "temperature", "footfall")
SHAPES: dict[InputKind, Shape] = {
    "sites": Shape(("site_id",), (*Sites.__annotations__, "coordinates"), names=("site", "location")),
    "site_products": Shape(("site_id", "product"), (*FIGURES, "tank_id"), names=("product", "assortment")),
    "distances": Shape(("from_site", "to_site", "km"), ("minutes",), ("to_site",), ("distance", "matrix")),
    "scenarios": Shape(("scenario", *_BY_SITE), ("probability",), _ANY_WAY, ("scenario",)),
    "visits": Shape(("date", "site_id", "rule"), ("quantity",), _EITHER_WAY, ("visit", "calendar")),
    "demand": Shape(_BY_SITE, ("sold_out", "time", "unit"), _ANY_WAY, ("demand", "sales", "history")),
    "stock": Shape(_BY_SITE, ("time", "unit"), _ANY_WAY, ("stock", "inventory", "counts", "counted")),
    "forecast": Shape(_BY_SITE, ("unit",), _ANY_WAY, ("forecast",)),
    "supply": Shape(("date", "quantity"), ("site_id", "unit"), ("product",), ("supply", "supplies", "inbound")),
    "delivered": Shape(_BY_SITE, ("time", "unit"), _ANY_WAY, ("delivered", "deliveries")),
    "levels": Shape(_BY_SITE, ("time", "unit"), _ANY_WAY, ("level", "reading")),
    "orders": Shape(_BY_SITE, ("unit", "from", "until", "at_most"), _ANY_WAY, ("order",)),
    "regressors": Shape(("date", "name", "value"), ("site_id", "region", "time"), ("name",), _CAUSES),
    "events": Shape(("date", "event"), ("site_id",), names=("event", "holiday", "promotion")),
    "drivers": Shape(("driver_id", "shift"), tuple(Drivers.__annotations__), names=("driver", "roster")),
    "absences": Shape(("from", "until"), ("driver_id", "vehicle", "region"), names=("absen", "leave", "downtime")),
}
OF_SITES = ("kind", "capacity", "stock", "holding_cost", "shortage_cost")
"""What a sites file has, unless the settings give it."""
PLACES = ("latitude", "x", "coordinates")


def meanings(text: str) -> list[str]:
    """What a header or a name suggests, the likeliest first. Too loose to take a column by without showing it."""
    words = re.findall("[a-z]+", plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", text)))
    joined = "".join(words)
    found = [
        meaning
        for meaning, stems in _HINTS.items()
        if any(stem in words or (len(stem) >= 5 and stem in joined) for stem in stems)
    ]
    return ["money", *found] if re.search("[€$£¥%]", text) else found


def is_named_for(kind: InputKind, name: str) -> bool:
    return any(word.startswith(SHAPES[kind].names) for word in re.findall("[a-z]+", plain(name)))


@dataclass(frozen=True)
class Headers:
    kind: InputKind
    options: ReadingOptions
    products: tuple[str, ...] = ()

    def is_product(self, text: str) -> bool:
        return loose_product(text) in self._products or loose_product(without_unit(text)) in self._products

    @cached_property
    def _products(self) -> set[str]:
        return {
            loose_product(name) for name in (*self.products, *self.options.product_names, self.options.product) if name
        }

    def is_known(self, header: str) -> bool:
        return self._may_be_header(header) and (_key(header) in _COLUMN_WORDS or squash(header) in self._all_mapped)

    def may_hide_a_column(self, header: str) -> bool:
        """Whether it could be one of this input's, but for letters that were not decoded."""
        pattern = _ACCENTED.join(map(squash, re.split(f"{UNDECODABLE}+", without_unit(header))))
        words = self._all_mapped.union(*map(self._ranks, SHAPES[self.kind].columns))
        return 0 < header.count(UNDECODABLE) < len(header) / 2 and any(re.fullmatch(pattern, word) for word in words)

    @cached_property
    def _all_mapped(self) -> set[str]:
        return set().union(*map(self._mapped, self.options.columns))

    def assign(self, row: Sequence[str], names: Iterable[str]) -> dict[str, list[int]]:
        """For each column that is there, the cells that fit it best. No cell serves two columns."""
        keys = {index: (_key(text), squash(text)) for index, text in enumerate(row) if self._may_be_header(text)}
        keys = {index: key for index, key in keys.items() if self.options.columns or key[0] in _WORDS}
        claims: list[tuple[float, int, int, str]] = []
        for order, name in enumerate(names if keys else ()):
            if self.options.columns.get(name) == "":
                continue
            ranks, mapped = self._ranks(name), self._mapped(name)
            for index, (key, whole) in keys.items():
                if whole in mapped:
                    claims.append((_MAPPED, order, index, name))
                elif key in ranks:
                    # Of a level in litres and one in percent, the first needs no capacity to be understood.
                    rank = ranks[key] + 0.5 if unit_named(row[index], SHARES) else ranks[key]
                    claims.append((rank, order, index, name))
        found: dict[str, list[int]] = {}
        best: dict[str, float] = {}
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
    if squash(header) in _RANKS["minutes_per_unit"].keys() | _RANKS["unit_cost"].keys():
        return squash(header)
    return squash(_SCALE_WORD.sub("", without_unit(header))) or squash(header)
