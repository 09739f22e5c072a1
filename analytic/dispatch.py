"""Chooses the exact method. The rows that one cannot give go to the next."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from ..model.errors import InputError, KofnError, RefusedError, SolverError, suggest
from ..model.measures import Row, undefined
from ..model.plan import Plan
from ..model.progress import SILENT, Progress
from .chain import MAX_STATES, TooLargeError, check_max_states
from .solution import Solution
from .states.phases import clock_of

METHODS = ("auto", "markov", "regenerative", "independent")


def solve(
    plan: Plan,
    rows: Sequence[Row],
    *,
    method: str = "auto",
    max_states: int = MAX_STATES,
    progress: Progress = SILENT,
) -> Solution:
    """The exact values of as many of the rows as have one.

    Raises RefusedError if none has, and SolverError if a method fits but misses its accuracy.
    """
    if method not in METHODS:
        raise InputError(f"method: {method!r} is not an exact method. {suggest(method, METHODS)}")
    check_max_states(max_states)
    reasons: dict[Row, list[str]] = {row: [] for row in rows}
    for row in reasons:
        reasons[row] += filter(None, [undefined(plan, row)])
    pending = [row for row, why in reasons.items() if not why]
    parts: list[Solution] = []
    errors: list[KofnError] = []
    for name in _methods(plan) if method == "auto" else [method]:
        if not pending:
            break
        try:
            part = _solver(name)(plan, pending, max_states=max_states, progress=progress)
        except (RefusedError, SolverError) as error:
            errors.append(error.with_traceback(None))  # lets go of the chain
            part = Solution({}, name, unsolved=dict.fromkeys(pending, str(error)))
        parts += [part] if part.values else []
        pending = [row for row in pending if row in part.unsolved]
        for row in pending:
            reasons[row].append(part.unsolved[row])
    left = set(pending)
    unsolved = {
        row: _join(why) for row, why in reasons.items() if row in left or undefined(plan, row)
    }
    for failure in errors if pending else []:
        if isinstance(failure, SolverError) or (isinstance(failure, TooLargeError) and not parts):
            raise failure
    if unsolved and not parts:
        raise RefusedError(_join(list(unsolved.values())[:1]))
    return _merge(rows, parts, unsolved)


def _methods(plan: Plan) -> list[str]:
    """With no clock to take as general, the regenerative method would only build the same chain."""
    general = any(clock_of(law, "gamma").general for law in set(plan.laws()))
    return [name for name in METHODS[1:] if general or name != "regenerative"]


def _solver(name: str) -> Callable[..., Solution]:
    """Imported when needed, since a small Markov model should not wait for the other methods."""
    if name == "markov":
        from .markov.method import solve_markov

        return solve_markov
    if name == "independent":
        from .independent import solve_independent

        return solve_independent
    from .general import solve_regenerative

    return solve_regenerative


def _join(reasons: Sequence[str]) -> str:
    sentences = (reason[:1].upper() + reason[1:].rstrip(".") + "." for reason in reasons)
    return " ".join(dict.fromkeys(sentences))


def _merge(rows: Sequence[Row], parts: list[Solution], unsolved: dict[Row, str]) -> Solution:
    found = {row: value for part in parts for row, value in part.values.items()}
    states = defaultdict(list)
    for row in found:
        if row.measure == "state":
            states[Row("state", row.time)].append(row)
    ordered = (each for row in rows if row not in unsolved for each in states.get(row, [row]))
    return Solution(
        values={row: found[row] for row in ordered},
        method=" and ".join(part.method for part in parts) or "none",
        states=max((part.states for part in parts if part.states), default=None),
        unsolved=unsolved,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        errors={row: error for part in parts for row, error in part.errors.items()},
    )
