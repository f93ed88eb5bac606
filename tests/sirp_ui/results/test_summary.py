import pandas as pd
import pytest

from benchmarks.report import made_up_run
from sirp_ui.results.summary import summarise


@pytest.fixture
def tables():
    tables = made_up_run(4) | {"run_regions": pd.DataFrame({"status": ["published"]})}
    tables["runs"]["commit_periods"] = 1
    return tables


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
