"""Made-up files as a company might have them. Each function writes a set, and returns its paths and its true totals."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd


def invoice_lines(folder):
    """A German drinks wholesaler: invoice lines in a Windows code page, and a workbook of addresses."""
    random = np.random.default_rng(1)
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["Kundenstamm, Stand März 2025"])
    sheet.append([])
    sheet.append(["Kd.-Nr.", "Firma", "Straße", "PLZ", "Ort", "Breite", "Länge", "Lieferzeiten"])
    customers = [f"{10230 + 7 * number}" for number in range(8)]
    for number, customer in enumerate(customers):
        north, east = (np.array([49.79, 9.95]) + random.normal(0, 0.08, 2)).round(5)
        sheet.append(
            [
                int(customer),
                f"Gasthof {number}",
                f"Hauptstraße {number}",
                97070 + number,
                "Würzburg",
                north,
                east,
                "8-12, 14-18",
            ]
        )
    book.save(folder / "Kunden.xlsx")

    lines, totals = ["Rechnungsnr.;Pos.;Belegdatum;Debitor;Art.-Nr.;Bezeichnung;Menge;Einzelpreis;Betrag"], {}
    articles = (
        ("4711", "Pils 20x0,5", 14.9, 6),
        ("4720", "Weißbier 20x0,5", 16.5, 3),
        ("5100", "Wasser 12x0,7", 4.8, 4),
    )
    invoice = 250000
    for day in pd.date_range("2025-01-06", "2025-03-02"):
        for customer in customers:
            invoice += 1
            for position, (code, name, price, mean) in enumerate(articles, 1):
                if (crates := random.poisson(mean)) and random.random() < 0.75:
                    money = f"{price:.2f};{crates * price:.2f}".replace(".", ",")
                    lines.append(f"{invoice};{position};{day:%d.%m.%Y};{customer};{code};{name};{crates};{money}")
                    totals[code] = totals.get(code, 0) + crates
    (folder / "Rechnungen 2025.csv").write_text("\n".join([*lines, "Summe;;;;;;;;"]), encoding="cp1252", newline="\r\n")
    return [folder / "Rechnungen 2025.csv", folder / "Kunden.xlsx"], totals


def monthly_report(folder):
    """French-speaking clinics: use, stock and places in one sheet, with the year and month in columns of their own."""
    random = np.random.default_rng(2)
    book, totals = openpyxl.Workbook(), {}
    book.active.title = "Notice"
    book.active.append(["Rapport mensuel de stock"])
    sheet = book.create_sheet("Données")
    sheet.append(
        [
            "Année",
            "Mois",
            "Région",
            "Code structure",
            "Nom",
            "GPS",
            "Intrant",
            "Stock initial",
            "Quantité reçue",
            "Quantité distribuée",
            "Stock disponible",
            "Jours de rupture",
        ]
    )
    months = (
        "janvier",
        "février",
        "mars",
        "avril",
        "mai",
        "juin",
        "juillet",
        "août",
        "septembre",
        "octobre",
        "novembre",
        "décembre",
    )
    for clinic in range(6):
        place = "{:.4f}, {:.4f}".format(*(np.array([7.69, -5.03]) + random.normal(0, 0.2, 2)))
        for product, mean in (("Amoxicilline", 120), ("SRO", 45)):
            stock = mean
            for month in range(24):
                received = max(0, 2 * mean - stock + int(random.integers(-9, 9)))
                used = min(int(random.poisson(mean)), stock + received)
                when = [2023 + month // 12, months[month % 12], ("Nord", "Sud")[clinic % 2]]
                sheet.append(
                    [
                        *when,
                        f"C{1004 + clinic}",
                        f"Centre de santé {clinic}",
                        place,
                        product,
                        stock,
                        received,
                        used,
                        stock + received - used,
                        0,
                    ]
                )
                stock += received - used
                totals[product] = totals.get(product, 0) + used
    book.save(folder / "rapport.xlsx")
    return [folder / "rapport.xlsx"], totals


def tank_readings(folder):
    """Spanish filling stations: a gauge's log in UTF-16, newest first and with no sales, and a list of stations."""
    random = np.random.default_rng(3)
    stations = ["Estación|Denominación|Tipo|X|Y", "T-01|Terminal de carga|Terminal|-3.70379|40.41678"]
    readings, totals = [], {}
    for number in range(5):
        east, north = np.array([-3.7, 40.4]) + random.normal(0, 0.15, 2)
        stations.append(f"E-{number:02}|Gasolinera {number}|Urbana|{east:.5f}|{north:.5f}")
        for tank, (fuel, daily) in enumerate((("Gasóleo A", 3000), ("Gasolina 95", 1500)), 1):
            level = size = 8 * daily
            for step in range(2 * 42):
                moment = dt.datetime(2025, 1, 20, 9) + dt.timedelta(hours=12 * step, minutes=int(random.integers(40)))
                level = size if level < 1.5 * daily else level
                level -= random.gamma(20, daily / 40)
                litres = f"{level:,.1f}".translate(str.maketrans(",.", ".,"))
                readings.append(
                    (
                        moment,
                        f"{moment:%d/%m/%Y}\t{moment:%H:%M}\tE-{number:02}\t{tank}\t{fuel}"
                        f"\t{size}\t{litres}\t14,{step % 10}",
                    )
                )
            totals[fuel] = totals.get(fuel, 0) + daily
    header = "Fecha\tHora\tEESS\tTanque\tCarburante\tCapacidad\tVolumen (l)\tTemp. (°C)"
    lines = ["Informe de sondas", header, *(line for _, line in sorted(readings, reverse=True))]
    (folder / "sondas.txt").write_text("\n".join(lines), encoding="utf-16")
    (folder / "estaciones.csv").write_text("\n".join(stations), encoding="utf-8")
    return [folder / "sondas.txt", folder / "estaciones.csv"], totals
