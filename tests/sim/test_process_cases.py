"""The SimPy engine against the expected values of the bundled cases."""

from collections import defaultdict

import pytest

from kofn.model.measures import Row
from kofn.sim import Options, simulate
from support import expected_rows

OUT_OF_REACH = {"rare-storage"}  # no plain simulation sees these failures
EXPECTED = [row for row in expected_rows() if row.model not in OUT_OF_REACH]
CASES = defaultdict(list)
for each in EXPECTED:
    CASES[each.model, each.settings].append(each)


@pytest.mark.parametrize("expected", CASES.values(), ids=lambda rows: str(rows[0]))
def test_estimates_agree_with_the_expected_values(expected):
    exact = {Row(row.measure, row.time): row.value for row in expected}
    options = Options(runs=400, seed=1, engine="simpy", workers=1)
    found = simulate(expected[0].load().plan, list(exact), options).values
    p_values = {str(row): found[row].p_value(value) for row, value in exact.items()}
    assert min(p_values.values()) > 1e-3 / len(EXPECTED), p_values
