"""Write a model's Markov chain for other tools."""

import csv
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import diags_array

from ..model.errors import InputError, suggest
from ..model.laws import Array
from ..model.measures import CONDITIONS, OF_UNITS
from ..model.output import check_writable, plain_cell, whole_file
from ..model.plan import Plan, SystemPlan
from ..model.progress import SILENT, Progress
from .chain import HALTED, MAX_STATES, UP, Chain
from .states import build_chain

FORMATS = ("mtx", "drn", "prism")
_SUFFIXES = {".mtx": "mtx", ".drn": "drn", ".prism": "prism", ".sm": "prism"}

_RANDOM_START = (
    'The initial state is random. Each possible one is labelled "init": weight their results by '
    'the reward "initial", which holds their probabilities.'
)

Rewards = dict[str, Array]


@dataclass(frozen=True)
class Exported:
    files: tuple[Path, Path]  # the chain, and the table of its states
    states: int
    transitions: int
    notes: tuple[str, ...]


def export(
    plan: Plan,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    max_states: int = MAX_STATES,
    progress: Progress = SILENT,
) -> Exported:
    """Write the chain to `path`, and beside it NAME.states.csv with a row for each state.

    `format` is "mtx" (the generator in Matrix Market), "drn" (Storm's explicit format) or "prism"
    (the PRISM language). By default the suffix of the path decides.
    """
    target = Path(path)
    check_writable(target)
    format = _choose(format, target)
    table = target.with_suffix(".states.csv")
    check_writable(table)
    chain = build_chain(plan, max_states=max_states, progress=progress)
    rewards = _rewards(chain)
    with whole_file(table) as states_file, whole_file(target) as chain_file:
        _write_states(states_file, chain, rewards, progress)
        if format == "mtx":
            _write_generator(chain_file, chain)
        else:
            lines: Callable[..., Iterator[str]] = _drn if format == "drn" else _prism
            with chain_file.open("w", encoding="ascii", newline="\n") as file:
                file.writelines(f"{line}\n" for line in lines(chain, rewards, progress))
    notes = (_RANDOM_START,) if format != "mtx" and _starts_at_random(chain) else ()
    return Exported((target, table), chain.size, chain.rates.nnz, notes)


def _choose(format: str | None, path: Path) -> str:
    if format is None and path.suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"{path}: its suffix names no format. End the name in {', '.join(_SUFFIXES)}, "
            "or give the format."
        )
    if format is not None and format not in FORMATS:
        raise InputError(f"format: {format!r} is not a format. {suggest(format, FORMATS)}")
    return format or _SUFFIXES[path.suffix.lower()]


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
    cost = prices.fixed + sum(getattr(prices, name) * values for name, values in rewards.items())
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


def _write_states(path: Path, chain: Chain, rewards: Rewards, progress: Progress) -> None:
    names, index = chain.labels
    values = np.column_stack(list(rewards.values()))
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["state", "label", *rewards, "detail"])
        writer.writerows(
            [i, plain_cell(names[index[i]]), *values[i].tolist(), plain_cell(chain.describe(i))]
            for i in _each_state(chain, "Writing states", progress)
        )


def _write_generator(path: Path, chain: Chain) -> None:
    from scipy.io import mmwrite

    comment = " Generator: entry (i, j) is the rate from state i - 1 to state j - 1."
    with path.open("wb") as file:
        generator = chain.rates - diags_array(chain.exit_rates)
        mmwrite(file, generator, comment=comment, field="real", symmetry="general")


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
