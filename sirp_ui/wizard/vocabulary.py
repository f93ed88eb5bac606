"""What the words of a header or a file's name suggest.

This is looser than the headers that a load accepts, since what it finds is written into the settings and shown.
"""

import re

from warehouse.reading.values.words import plain

# A word of five letters or more may be part of a longer one. An earlier meaning beats a later.
_MEANINGS = {
    "holding_cost": "holding storagecost lagerkosten",
    "shortage_cost": "shortagecost penalty fehlmengenkosten",
    "money": "price cost costs value revenue turnover tax vat discount eur euro usd gbp chf preis betrag umsatz kosten"
    " mwst rabatt netto brutto prix montant cout tva ht ttc precio importe coste iva prezzo importo preco valor prijs"
    " bedrag cena wartosc",
    "other": "temp temperature temperatur temperatura water wasser eau agua ullage percent pct density days jours tage"
    " dias phone telefon fax zip plz postcode postal cp loss losses pertes adjust ajust expired perime average moyenne"
    " cmm amc pos line ligne linea zeile"
    " target budget forecast last previous prior vorjahr objectif returned",
    "opening": "opening initial beginning start anfang debut inicial iniziale begin poczatk",
    "min_stock": "minimum min safety reserve mindest securite seguridad minimo",
    "capacity": "capacity capacite capacidad capacita capaciteit kapazitat fassung tanksize tankgrosse max maximum"
    " pojemnosc",
    "latitude": "lat latitud breite breedte szerokosc",
    "longitude": "lon lng long longitud lange laenge lengte dlugosc",
    "date": "date datum fecha data dia day tag jour month monat mois mes mese maand week woche semaine semana period"
    " timestamp zeitpunkt zeitstempel",
    "hours": "hours offnung lieferzeit lieferfenster horaire horario orari openingstijd godziny",
    "address": "address adres anschrift strasse street rue direccion calle indirizzo endereco straat ulica",
    "demand": "sales sold demand consum consomm dispens distribu issued usage used withdraw verkauf absatz verbrauch"
    " vente vendu utilis sortie venta vendid vendit venda salida verkoop verkocht verbruik sprzeda zuzycie"
    " somministr administ prelev prelie retrait abheb auszahl retiro erogat prodej",
    "delivered": "deliver received receipt refill purchas geliefert lieferung zugang eingang livre livraison recu recue"
    " recues entree entrega recibid descarga consegn ricevut recebid geleverd levering dostaw"
    " befull approvision rifornim dodav",
    "orders": "order bestell commande pedido ordin zamowi",
    "levels": "level reading gauge dip sensor fullstand fuellstand peilung niveau jauge nivel lectura livello lettura"
    " leitura peil poziom odczyt",
    "stock": "stock inventory inventur onhand hand balance closing remaining bestand solde restant disponible"
    " existencia shelf saldo giacenza estoque voorraad zapas stan",
    "product": "product produ prodott sku item art article artikel articulo articolo material fuel grade sorte ware"
    " carbur combust kraftstoff brandstof medicament drug commodity paliwo towar",
    "quantity": "quantit qty qte units volume volumen litre liter litro litri menge anzahl stuck cantidad unidades"
    " quantidade aantal hoeveelheid ilosc kg dose doses dosi dosis gallon mnozstvi antal sztuk pieces pcs",
    "goods": "diesel petrol gasoline unleaded benzin gasolio gasoleo gasolina gazole gasoil essence super lpg gpl"
    " adblue kerosene propane butane heizol",
    "total": "total totaal summe gesamt sum somme suma razem celkem",
    "events": "event holiday promo feiertag ereignis aktion ferie evenement festivo feriado feestdag",
    "name": "name nom nombre nome naam nazwa bezeichnung firma libelle",
    "site_id": "site store shop customer client station outlet branch facility clinic location kunde filiale standort"
    " magasin centre etablissement tienda estacion negozio loja posto klant winkel klient stacja",
    "depot": "depot warehouse terminal plant dc hub lager zentrale entrepot almacen deposito magazzino armazem magazijn"
    " magazyn",
    "tank": "tank tanque cuve serbatoio zbiornik",
    "code": "id code codigo codice no nr num number nummer numero ref",
}


def meanings(text: str) -> list[str]:
    """The likeliest first."""
    words = re.findall("[a-z]+", plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", text)))
    joined = "".join(words)
    found = [
        meaning
        for meaning, stems in _MEANINGS.items()
        if any(stem in words or (len(stem) >= 5 and stem in joined) for stem in stems.split())
    ]
    return ["money", *found] if re.search("[€$£¥%]", text) else found
