from ...model.errors import RefusedError


def solve_independent(plan, rows, *, max_states, progress):
    raise RefusedError("the units are not independent")
