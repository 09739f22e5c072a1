"""What the estimators ask of a simulator: to play runs, and write down what happened in them.

A simulator keeps no statistics. It writes a log, and the estimators tally that. The log of a run
is a START record, then CHANGE and PROBE records in order of time, then one record that says how
the run ended. Runs follow one another in the order of their indices.

A run's draws depend on the seed, the stream and its index, and on nothing else: not on the rest of
the experiment, nor on the chunk that it is in.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..model.laws import Exponential
from ..model.plan import SystemPlan

# Experiment.watch: which events get a CHANGE record. More records than asked for do no harm.
CONDITION = 0  # those that change the condition; only time, kind, condition and cause are read
LEVELS = 1  # also those that change failed, margin, busy or vacation
STATES = 2  # also those that change the row of Log.states, which is filled only now

# Experiment.until: what ends a run, short of SETTLED and EXHAUSTED.
HORIZON = 3  # all events up to and at the horizon are done. The end's time is the horizon.
FAILURE = 4  # the system has just gone down; or else HORIZON, if that comes first
RENEWAL = 5  # an event at or after the horizon has just left all as at time 0: see renews_intact

# A record's kind is one of the three above, for a run that ended so, or one of these.
START = 0  # the state at time 0, before any event
CHANGE = 1  # the state once an event is settled. Events at one instant have a record each.
PROBE = 2  # the hazard of going down at one of Experiment.probes, after all events at that time
SETTLED = 6  # the end: no clock will ever ring again. Its time is that of the last event.
EXHAUSTED = 7  # the end: the run has had Experiment.most_events events

# The event that ends a run has its CHANGE record first, as any other.
RECORD = np.dtype(
    [
        ("time", np.float64),
        ("hazard", np.float64),  # PROBE only; 0 unless up. It holds until the run's next PROBE.
        ("events", np.int64),  # ends only: how many events the run had, written down or not
        # The rest are read from START and CHANGE only.
        ("cause", np.int32),  # index in plan.causes if this event took the system down, else -1
        ("failed", np.int32),  # this, margin, busy and vacation are as in docs/measures.md
        ("margin", np.int32),
        ("kind", np.int8),
        ("condition", np.int8),  # index in CONDITIONS; a diagram is up or down
        ("busy", np.int8),
        ("vacation", np.int8),
    ]
)


@dataclass(frozen=True)
class Experiment:
    stream: int  # from 0 to 255; different streams give independent runs
    until: int = HORIZON
    horizon: float = math.inf
    watch: int = CONDITION
    # Ascending, and at most the horizon. A PROBE may be left out if it would repeat the hazard of
    # the last (0 at the start), so constant hazards need at most one for each event.
    probes: tuple[float, ...] = ()
    most_events: int = 2**62  # in one run


@dataclass(frozen=True)
class Chunk:
    """The runs with indices from `first` to `first + count - 1`."""

    seed: int  # from 0 to 2**63 - 1
    experiment: Experiment
    first: int
    count: int


class Log(NamedTuple):
    """A stretch of records, which may begin or end in mid-run. Both arrays are C-contiguous."""

    records: NDArray[np.void]  # of RECORD
    # One row for each record under STATES, and otherwise of any shape (r, c). The columns are the
    # failed units of each group and then each crew's index in ACTIVITIES; or a diagram's state.
    states: NDArray[np.int32]


class Simulator(Protocol):
    """kernel.Kernel(plan) and process.ProcessModel(plan, processes)."""

    def run(self, chunk: Chunk) -> Iterator[Log]:
        """Play the runs, and yield their log piece by piece.

        It yields every few hundredths of a second at least, even in mid-run with no record to
        show, because the caller stops it by not asking for more. A piece is valid until the next
        is asked for, so its arrays may be reused. Several threads may each have a call going.
        """
        ...


def renews_intact(plan: SystemPlan) -> bool:
    """Whether units and shocks have no memory, so that a system can renew without a restore.

    All is as at time 0 after a restore, and when a diagram enters its initial state. If this is
    true, it is also so after any event that leaves the system up with no unit failed, provided that
    each crew that takes vacations is in its delay (or away, if it has no delay), on a clock that is
    Exponential or that this very event started.
    """
    laws = [mode.law for group in plan.groups for kind in group.kinds for mode in kind.modes]
    others = [group.spares.life for group in plan.groups] + [s.interval for s in plan.shocks]
    return all(law is None or isinstance(law, Exponential) for law in [*laws, *others])
