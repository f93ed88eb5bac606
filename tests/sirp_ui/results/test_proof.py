import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.wording import against_the_best


@pytest.mark.parametrize(
    ("cost", "bound", "words"),
    [
        (109, 100, "at most 9% above the best possible plan"),
        (108.01, 100, "at most 9% above the best possible plan"),
        (100.0001, 100, "at most 0.01% above the best possible plan"),
        (0.2, 0.1, "at most 100% above the best possible plan"),
        (12.341, 0, "at most 12.35 above the best possible plan"),
        (100, 100, "the best possible plan"),
        (0, 0, "the best possible plan"),
        (100, None, "no bound proven"),
        (100, float("nan"), "no bound proven"),
    ],
)
def test_the_words(cost, bound, words):
    assert against_the_best(cost, bound) == words


@given(st.floats(1e-6, 1e12), st.floats(1e-7, 100))
def test_the_sentence_is_true_even_if_the_best_plan_costs_only_the_bound(bound, excess):
    cost = bound * (1 + excess)
    stated = float(re.search(r"at most ([\d,.]+)%", against_the_best(cost, bound))[1].replace(",", ""))
    assert 100 * excess - 1e-8 <= stated < 100 * excess + 1 + 1e-8
