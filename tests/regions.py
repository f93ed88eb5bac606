"""A region, from its files to its plan's rows, without Prefect."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd

from schemas.settings.file import parse_settings
from sirp_core import Scenarios
from sirp_core.checker import check
from sirp_core.model.validation import validate
from sirp_core.planning.network import split_into_networks
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.policy import Solving, make_plan
from sirp_core.planning.region import region_outcome, region_problem
from sirp_core.planning.replanning import from_now
from tests.workspaces import SETTINGS, START, make_workspace
from warehouse.ingest import ingest_files
from warehouse.records import read_records


def networks_in(space):
    ingest_files(space)
    return split_into_networks(read_records(space), space.settings)


def network_of(folder, *sites, **arguments):
    return networks_in(make_workspace(folder, *sites, **arguments))[0]


def varied(network, sites=None, records=None, figures=None, **sections):
    """With other settings, columns of the sites file, frames or figures [node], and without reading any file again."""
    settings = parse_settings({name: SETTINGS.get(name, {}) | sections.get(name, {}) for name in SETTINGS | sections})
    stocks = network.records.site_products
    node = network.node_of(stocks["site_id"])
    stocks = stocks.assign(**{name: np.array(values, float)[node] for name, values in (figures or {}).items()})
    sites = network.nodes.assign(**sites or {})
    records = {name: _with_every_column(rows, getattr(network.records, name)) for name, rows in (records or {}).items()}
    return split_into_networks(replace(network.records, sites=sites, site_products=stocks, **records), settings)[0]


def _with_every_column(rows, like):
    return rows.assign(**{name: np.nan for name in like if name not in rows})


def with_rows(network, files, **sections):
    """With the rows of some CSV texts, by the kind of input, in place of the network's own."""
    usual = {"sold_out": False, "from_levels": False, "spread_over": 1.0}
    records = {}
    for kind, text in files.items():
        rows = pd.read_csv(io.StringIO(text), dtype={"site_id": str, "quantity": float}, parse_dates=["date"])
        records[kind] = rows.assign(**usual).reindex(columns=getattr(network.records, kind).columns)
    return varied(network, records=records, **sections)


def steady_instance(network, periods=3):
    """Each site sells 10 a period of all that it stocks."""
    scenarios = Scenarios(np.stack([10.0 * network.stocked[1:]] * periods, axis=1)[None], np.ones(1))
    instance = build_instance(network, START, scenarios, network.figure("stock"))
    validate(instance)
    return instance


def outcome_of(network, work_limit=0.1, solving=None, start=None):
    """As a run makes it, less the judging."""
    start = start or network.next_start
    return planned_outcome(from_now([network], start)[0], start, work_limit=work_limit, solving=solving)


def planned_outcome(network, start, steady=False, work_limit=0.1, solving=None):
    solver = network.settings.solver.model_copy(update={"time_limit": 600, "work_limit": work_limit, "threads": 1})
    problem = region_problem(network, start, fit(network, start, network.settings.plan.horizon), solver, steady)
    planned = make_plan(problem.instance, problem.options, problem.in_force, solving or Solving())
    checked = check(planned.instance, planned.plan)
    assert checked.feasible, checked.violations
    return region_outcome(problem, planned, checked, {}, ())


def metric(outcome, name):
    return outcome.tables["run_metrics"].set_index("metric")["value"][name]
