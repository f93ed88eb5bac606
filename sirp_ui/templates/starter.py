"""A commented `sirp.toml`, and every input file with a few example rows."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

from schemas.errors import InputError

_DEMAND = {"EXAMPLE-1": (31, 28, 33, 35, 44, 52, 20), "EXAMPLE-2": (12, 15, 11, 14, 19, 23, 9)}
_INPUTS = {
    "sites.csv": """site_id,name,kind,latitude,longitude,capacity,stock,holding_cost,shortage_cost
EXAMPLE-DEPOT,Example depot,depot,48.20,16.37,,,,
EXAMPLE-1,First example,site,48.26,16.45,200,80,0.02,5
EXAMPLE-2,Second example,site,48.15,16.29,120,40,0.02,5
""",
    "demand.csv": "date,site_id,quantity\n"
    + "".join(f"2024-01-{day + 1:02},{site},{week[day]}\n" for day in range(7) for site, week in _DEMAND.items()),
    "optional/stock.csv": "date,site_id,quantity\n2024-01-07,EXAMPLE-1,75\n2024-01-07,EXAMPLE-2,42\n",
    "optional/delivered.csv": "date,site_id,quantity\n2024-01-05,EXAMPLE-1,150\n2024-01-05,EXAMPLE-2,0\n",
    "optional/levels.csv": "date,site_id,quantity\n2024-01-06 22:00,EXAMPLE-1,95\n2024-01-07 22:00,EXAMPLE-1,75\n",
    "optional/orders.csv": "date,site_id,quantity\n2024-01-09,EXAMPLE-2,55\n",
    "optional/events.csv": "date,event,site_id\n2024-01-06,holiday,\n2024-01-12,fair,EXAMPLE-1\n",
    "optional/site_products.csv": "site_id,product,capacity,stock\n"
    "EXAMPLE-1,Diesel,200,80\nEXAMPLE-1,Petrol,100,60\nEXAMPLE-2,Diesel,120,40\n",
    "optional/supply.csv": "date,quantity\n2024-01-08,400\n",
    "optional/distances.csv": "from_site,to_site,km,minutes\n"
    "EXAMPLE-DEPOT,EXAMPLE-1,11.4,19\nEXAMPLE-1,EXAMPLE-DEPOT,11.9,21\n"
    "EXAMPLE-DEPOT,EXAMPLE-2,10.2,17\nEXAMPLE-1,EXAMPLE-2,21.0,33\n",
    "optional/visits.csv": "date,site_id,rule\n"
    "2024-01-08,EXAMPLE-1,pinned\n2024-01-09,EXAMPLE-1,forbidden\n2024-01-10,EXAMPLE-2,closed\n",
    "optional/forecast.csv": "date,site_id,quantity\n2024-01-08,EXAMPLE-1,30\n2024-01-08,EXAMPLE-2,13\n",
    "optional/scenarios.csv": "scenario,probability,date,site_id,quantity\n"
    + "".join(
        f"{scenario},{probability},2024-01-{day + 8:02},{site},{week[day] + extra}\n"
        for scenario, probability, extra in (("usual", 0.8, 0), ("busy", 0.2, 10))
        for day in range(7)
        for site, week in _DEMAND.items()
    ),
}


def write_templates(folder: Path) -> list[Path]:
    """The files written. An input file that is already there is kept."""
    refuse_existing(folder)
    absent = {name: text for name, text in _INPUTS.items() if not (folder / name).exists()}
    return write_files(folder, {"sirp.toml": packaged_text("sirp.toml")} | absent)


def refuse_existing(folder: Path) -> None:
    if (folder / "sirp.toml").exists():
        raise InputError(f"{folder / 'sirp.toml'} already exists. Edit it, or choose another folder.")


def packaged_text(name: str) -> str:
    return files("sirp_ui.templates").joinpath("files", name).read_text(encoding="utf-8")


def make_workspace_folder(folder: Path) -> None:
    with _writing_in(folder):
        folder.mkdir(parents=True, exist_ok=True)


def write_files(folder: Path, texts: Mapping[str, str]) -> list[Path]:
    paths = [folder / name for name in texts]
    with _writing_in(folder):
        for path, text in zip(paths, texts.values(), strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8", newline="\n")
    return paths


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write a workspace in {folder}: {error.strerror}.") from None
