"""Write a model's Markov chain for other tools."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import diags_array

from ..model.errors import InputError
from ..model.laws import Array
from ..model.measures import CONDITIONS, OF_UNITS
from ..model.output import check_writable, plain_cell, whole_file
from ..model.plan import Plan, SystemPlan
from ..model.progress import SILENT, Progress
from .chain import HALTED, MAX_STATES, UP, Chain, check_max_states
from .states import build_chain

SUFFIXES = (".mtx", ".drn", ".prism", ".sm")

_RANDOM_START = (
    'The initial state is random. Each possible one is labelled "init": weight their results by '
    'the reward "initial", which holds their probabilities.'
)

Rewards = dict[str, Array]


def export(
    plan: Plan,
    files: Sequence[str | os.PathLike[str]],
    *,
    max_states: int = MAX_STATES,
    progress: Progress = SILENT,
) -> pd.DataFrame:
    """The table of states, which is also written beside each file as NAME.states.csv.

    A file's suffix names its format: the generator in Matrix Market, Storm's explicit format, or
    the PRISM language. `attrs` lists the `files` written, and holds `transitions` and `notes`.
    """
    check_max_states(max_states)
    paths = list(dict.fromkeys(map(Path, files)))
    for path in paths:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(
                f"{path}: its suffix names no format. End the name in .mtx (Matrix Market), "
                ".drn (Storm), or .prism or .sm (PRISM)."
            )
    tables = list(dict.fromkeys(path.with_suffix(".states.csv") for path in paths))
    for path in paths + tables:
        check_writable(path)
    chain = build_chain(plan, max_states=max_states, progress=progress)
    rewards, (names, index) = _rewards(chain), chain.labels
    labels = [names[i] for i in index]
    details = [chain.describe(i) for i in _each_state(chain, "Naming states", progress)]
    table = pd.DataFrame(
        {"state": range(chain.size), "label": labels, **rewards, "detail": details}
    )
    with ExitStack() as drafts:  # no file is replaced until all are written
        for path in paths:
            _write_chain(drafts.enter_context(whole_file(path)), path, chain, rewards, progress)
        for path in tables:
            inert = table.assign(**{c: table[c].map(plain_cell) for c in ("label", "detail")})
            inert.to_csv(drafts.enter_context(whole_file(path)), index=False)
    checked = any(path.suffix.lower() != ".mtx" for path in paths)
    table.attrs = {
        "files": [str(path) for path in paths + tables],
        "transitions": int(chain.rates.nnz),
        "notes": [_RANDOM_START] if checked and _starts_at_random(chain) else [],
    }
    return table


def _starts_at_random(chain: Chain) -> bool:
    return bool(np.count_nonzero(chain.initial) > 1)


def _rewards(chain: Chain) -> Rewards:
    """By state, the initial probability and the value of each point measure."""
    measures = {
        "availability": chain.up,
        "unavailability": ~chain.up,
        "failure_frequency": chain.failure_rates,
        "failed_units": chain.failed_units,
        "margin": chain.margin,
        "busy": chain.busy,
        "vacation": chain.vacation,
    }
    rewards = {
        name: np.asarray(values, np.float64)
        for name, values in measures.items()
        if isinstance(chain.plan, SystemPlan) or name not in OF_UNITS
    }
    prices = chain.plan.prices
    priced = (getattr(prices, name) * values for name, values in rewards.items())
    cost = sum(priced, np.full(chain.size, float(prices.fixed)))
    return {"initial": chain.initial, **rewards, "cost_rate": cost}


def _each_state(chain: Chain, task: str, progress: Progress) -> Iterator[int]:
    for state in range(chain.size):
        if state % 4096 == 4095:
            progress.advance(task, state / chain.size)
        yield state


def _moves(chain: Chain, state: int) -> list[tuple[int, float]]:
    """Model checkers want a move from every state, so an absorbing one loops to no effect."""
    row = slice(*chain.rates.indptr[state : state + 2])
    targets, rates = chain.rates.indices[row].tolist(), chain.rates.data[row].tolist()
    return list(zip(targets, rates, strict=True)) or [(state, 1.0)]


def _write_chain(
    draft: Path, path: Path, chain: Chain, rewards: Rewards, progress: Progress
) -> None:
    if path.suffix.lower() == ".mtx":
        from scipy.io import mmwrite

        comment = " Generator: entry (i, j) is the rate from state i - 1 to state j - 1."
        generator = chain.rates - diags_array(chain.exit_rates)
        with draft.open("wb") as file:
            mmwrite(file, generator, comment=comment, field="real", symmetry="general")
    else:
        lines = _drn if path.suffix.lower() == ".drn" else _prism
        with draft.open("w", encoding="ascii", newline="\n") as text:
            text.writelines(f"{line}\n" for line in lines(chain, rewards, progress))


def _drn(chain: Chain, rewards: Rewards, progress: Progress) -> Iterator[str]:
    if _starts_at_random(chain):
        yield f"// {_RANDOM_START}"
    yield from ("@type: CTMC", "@parameters", "", "@reward_models", " ".join(rewards))
    yield from ("@nr_states", str(chain.size), "@nr_choices", str(chain.size), "@model")
    values = np.column_stack(list(rewards.values()))
    for state in _each_state(chain, "Writing transitions", progress):
        moves, condition = _moves(chain, state), chain.condition[state]
        labels = ["init"] * bool(chain.initial[state]) + ["up" if condition == UP else "down"]
        labels += ["halted"] * bool(condition == HALTED)
        exit_rate = sum(rate for _, rate in moves)
        yield f"state {state} !{exit_rate!r} {values[state].tolist()} {' '.join(labels)}"
        yield "\taction 0"
        yield from (f"\t\t{target} : {rate!r}" for target, rate in moves)


def _prism(chain: Chain, rewards: Rewards, progress: Progress) -> Iterator[str]:
    if _starts_at_random(chain):
        yield f"// {_RANDOM_START}"
    yield from ("ctmc", "", "module chain", f"  s : [0..{max(chain.size - 1, 1)}];")
    yield f"  condition : [0..{len(CONDITIONS) - 1}]; // {', '.join(CONDITIONS)}"
    condition = chain.condition.tolist()
    for state in _each_state(chain, "Writing transitions", progress):
        updates = (
            f"{rate!r}:(s'={target})&(condition'={condition[target]})"
            for target, rate in _moves(chain, state)
        )
        yield f"  [] s={state} -> {' + '.join(updates)};"
    starts = " | ".join(f"s={state}" for state in np.flatnonzero(chain.initial))
    yield from ("endmodule", "", f"init condition={UP} & ({starts}) endinit", "")
    yield f'label "up" = condition={UP};'
    yield f'label "down" = condition!={UP};'
    yield f'label "halted" = condition={HALTED};'
    for name, values in rewards.items():
        items = [f"  s={i} : {value!r};" for i, value in enumerate(values.tolist()) if value]
        yield from ("", f'rewards "{name}"', *(items or ["  true : 0;"]), "endrewards")
