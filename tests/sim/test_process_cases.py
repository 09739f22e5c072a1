"""The SimPy engine against the expected values of the bundled cases."""

import math
from collections import defaultdict

import pytest

from kofn.model.measures import Row
from kofn.sim import Options, simulate
from support import expected_rows

OUT_OF_REACH = {"rare-storage"}  # no plain simulation sees these failures
SLOW = {"unlike-8of16"}
EXPECTED = [row for row in expected_rows() if row.model not in OUT_OF_REACH]
CASES = defaultdict(list)
for each in EXPECTED:
    CASES[each.model, each.settings].append(each)


def is_early(row):
    return row.time is not None and row.time < math.inf


def check(expected, runs):
    if not expected:
        return
    exact = {Row(row.measure, row.time): row.value for row in expected}
    options = Options(runs=runs, seed=1, engine="simpy", workers=1)
    found = simulate(expected[0].load().plan, list(exact), options).values
    p_values = {str(row): found[row].p_value(value) for row, value in exact.items()}
    assert min(p_values.values()) > 1e-3 / len(EXPECTED), p_values


def name(rows):
    return str(rows[0])


SAMPLE = [
    early
    for (model, _), rows in CASES.items()
    if model not in SLOW and (early := list(filter(is_early, rows)))
]
SAMPLE += [CASES["standby-fixed-repair", ()], CASES["kumar-1of3", ()]]


@pytest.mark.parametrize("expected", SAMPLE, ids=name)
def test_a_sample_of_the_expected_values(expected):
    check(expected, runs=300)


@pytest.mark.thorough
@pytest.mark.parametrize("expected", CASES.values(), ids=name)
def test_every_expected_value(expected):
    check([row for row in expected if is_early(row)], runs=4000)
    check([row for row in expected if not is_early(row)], runs=400)
