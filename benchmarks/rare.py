"""The cost of rare events, and how it grows as they get rarer."""

from collections.abc import Iterator

import kofn

from .harness import Comparison, check_agreement, timed

PRECISION = 0.02
YEAR = 8760


def _seconds(model: kofn.Model, rows: list[tuple[str, float]]) -> float:
    """To bring the rows to the precision. Each must agree with its exact value."""
    total = 0.0
    for measure, time in rows:
        asked = {"measures": [measure], "times": [time]}
        kofn.simulate(model, rare=True, runs=1, **asked)
        seconds, result = timed(
            lambda: kofn.simulate(model, rare=True, precision=PRECISION, seed=1, **asked)  # noqa: B023
        )
        exact = kofn.solve(model, **asked).table.exact[0]
        check_agreement(measure, result.table.estimate[0], exact, 2 * PRECISION * exact)
        total += seconds
    return total


def rare_storage() -> Iterator[Comparison]:
    rows = [("unreliability", YEAR), ("mttf", YEAR), ("unavailability", float("inf"))]
    seconds = _seconds(kofn.load("rare-storage"), rows)
    yield Comparison("rare-storage, three rows to 2%", "s", seconds, "the aim", 10, at_most=1)


def _stripe(k: int, life: float) -> kofn.Model:
    repair = {"dist": "erlang", "stages": 2, "mean": 24}
    disks = {"k": k, "n": 12, "life": {"mean": life}, "repair": repair, "crew": "rebuild"}
    return kofn.Model(groups={"disks": disks}, crews={"rebuild": {}})


def rare_growth() -> Iterator[Comparison]:
    """Plain simulation would need 1e11 times the work at the far end."""

    def cost(k: int, life: float) -> tuple[str, float]:
        model = _stripe(k, life)
        chance = kofn.solve(model, measures=["unreliability"], times=[YEAR]).table.exact[0]
        return f"{chance:.0e}", _seconds(model, [("unreliability", YEAR)])

    for how, (first, *others), most in (
        ("longer lives", [(8, 3900), (8, 2.4e4), (8, 1.5e5), (8, 6e5)], 3),
        ("more parity", [(10, 7.5e4), (8, 7.5e4), (6, 7.5e4)], 30),
    ):
        chance, least = cost(*first)
        for other in others:
            rarer, seconds = cost(*other)
            work = f"Unreliability of {rarer} to 2%, by {how}"
            yield Comparison(work, "s", seconds, f"one of {chance}", least, at_most=most)


BENCHMARKS = (rare_storage, rare_growth)
