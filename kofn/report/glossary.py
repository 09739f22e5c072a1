"""The page's terms, for a reader who has not seen the manual."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..result import Result

MEASURES = {
    "reliability": "The chance that the system has not yet failed by that time.",
    "unreliability": "The chance that the system has failed at least once by that time.",
    "availability": "The chance that the system is up at that time.",
    "unavailability": "The chance that the system is down at that time.",
    "failure_frequency": "Outages per unit of time.",
    "failed_units": "The mean number of failed units, spares included.",
    "margin": "The mean number of healthy units beyond those needed.",
    "busy": "The chance that a repair or a restore is under way.",
    "vacation": "The chance that some crew is away.",
    "cost_rate": "The cost per unit of time, less any revenue.",
    "failures": "The mean number of outages up to that time.",
    "uptime": "The mean time spent up, until that time.",
    "mean_availability": "The share of time spent up, until that time.",
    "busy_time": "The mean time with a repair or a restore under way, until that time.",
    "cost": "The total cost up to that time, less any revenue.",
    "profit": "The revenue up to that time, less all costs.",
    "mttf": "The mean time to the first system failure.",
    "mut": "The mean time up between two outages.",
    "mdt": "The mean length of an outage.",
    "state": "The chance of being in the state that is named.",
    "failures_by": "The mean number of outages that the cause begins, up to that time.",
    "outage_share": "The share of all outages that the cause begins.",
    "downtime_share": "The share of all down time that lies in outages which the cause begins.",
    "busy_period": "How long the crew works at a stretch, on average.",
    "busy_period_cdf": "The chance that such a stretch of work lasts at most that time.",
}
COLUMNS = {
    "time": "Counted from a start with every unit new. “inf” is the long run.",
    "exact": "The value from the model's equations, with no simulation.",
    "estimate": "The value from simulation. std_error is its standard error, and low and high "
    "bound its 95% interval.",
    "ess": "The effective sample size: how many equal runs the weighted ones are worth.",
    "twin": "An approximation, with no bound on its error: the exact value of a like model whose "
    "times are easier to solve. twin_verdict checks the simulator on that model.",
    "simpy": "A second simulator's estimate, which simpy_verdict compares with the first.",
    "fast": "A second simulator's estimate, which fast_verdict compares with the first.",
}
_VERDICTS = {
    "agree": (
        "Simulation and exact solution agree",
        "The model was simulated and, separately, solved. Wherever the two could be compared, they "
        "differ by no more than chance allows. One 95% interval in twenty is expected to miss.",
    ),
    "disagree": (
        "The engines disagree: do not rely on these numbers",
        "Two separate ways of working out the same value differ by more than chance allows. One of "
        "them is wrong, or this is the one run in a thousand with a false alarm. Try another seed.",
    ),
    "inconclusive": (
        "Inconclusive: too few events to check the values",
        "The simulation saw too few events to confirm or contradict the exact values. Go by those "
        "and by the intervals, not by the estimates. More runs, or --rare, would tell.",
    ),
    "unchecked": (
        "Unchecked: there is no exact value to compare with",
        "These values are estimates from simulation, each with a 95% interval. The notes say what "
        "else was checked.",
    ),
    "solved": (
        "Exact values, not checked by simulation",
        "These values come from the model's equations. “kofn run” would also check them.",
    ),
    "simulated": (
        "Estimates, not checked against exact values",
        "These values come from simulation, each with a 95% interval. “kofn run” would also "
        "check them.",
    ),
}


def verdict(result: "Result") -> dict[str, str]:
    kind = result.verdict or ("solved" if result.runs is None else "simulated")
    heading, meaning = _VERDICTS[kind]
    if kind == "agree" and (others := int((result.table["verdict"] != kind).sum())):
        meaning += f" {others:,} of the {len(result.table):,} rows could not be confirmed so."
    return {"kind": kind, "heading": heading, "meaning": meaning}
