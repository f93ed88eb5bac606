import pandas as pd
import pytest

from sirp_ui.results.summary import summarise


@pytest.fixture
def tables(small_run):
    regions = pd.DataFrame({"status": ["published"]})
    return small_run | {"run_regions": regions, "runs": small_run["runs"].assign(commit_periods=1)}


def test_a_fill_rate_out_of_sample_is_not_rounded_up_to_all(tables):
    metrics = {f"out_of_sample_cost{end}": 1000.0 for end in ("", "_low", "_high")}
    metrics |= {"out_of_sample_fill_rate": 0.99999, "expected_demand": 500.0}
    tables["run_metrics"] = pd.DataFrame({"region": "default", "metric": metrics.keys(), "value": metrics.values()})
    assert dict(summarise(tables))["Out of sample"].endswith("fill rate >99.99%")


@pytest.mark.parametrize(("periods", "words"), [(1, "the last day"), (21, "the last 21 days")])
def test_the_service_given_names_its_periods(tables, periods, words):
    figures = {"target": 0.99, "shortage_price": 2.0, "best_fill_rate": 1.0, "realised_fill_rate": 0.98}
    tables["service_targets"] = pd.DataFrame([figures | {"realised_periods": periods}])
    assert dict(summarise(tables))["Target"].endswith(f"98.0% was served in {words}")


def test_costs_in_millions_keep_their_figures(tables):
    tables["runs"] = tables["runs"].assign(expected_cost=0.00127, lower_bound=0.001)
    tables["run_metrics"] = tables["run_metrics"].assign(value=[0.001, 0.0002, 0.00007])
    lines = dict(summarise(tables))
    assert lines["Expected cost"] == "0.00127 (at most 27% above the best possible plan)"
    assert lines["By kind"].startswith("driving 0.00100, vehicles sent out 0.00000, holding stock 0.00020")


@pytest.mark.parametrize(("counts", "words"), [([0, 0], None), ([2, 1], "The checker refused 3 plans")])
def test_plans_that_the_checker_refused_are_counted_over_the_regions(tables, counts, words):
    tables["run_metrics"] = pd.DataFrame({"region": ["north", "south"], "metric": "refused_plans", "value": counts})
    line = dict(summarise(tables)).get("Solver")
    assert (line and line[:27]) == words


def test_a_kind_of_cost_with_no_name_of_its_own_is_shown_once_a_plan_has_it(tables):
    assert "refill" not in dict(summarise(tables))["By kind"]
    tables["run_metrics"] = tables["run_metrics"].replace({"holding_cost": "refill_cost"})
    assert dict(summarise(tables))["By kind"].endswith("lost sales 100, refill 200")
