"""The SimPy process model: the readable engine, which gives traces and takes a user's processes.

Read units.py, crews.py and shocks.py for the processes, and system.py for how an event is settled.
"""

from .handle import Process, SystemHandle, attach, hidden
from .runs import ProcessModel
from .tracing import Trace, TraceEvent, trace

__all__ = [
    "Process",
    "ProcessModel",
    "SystemHandle",
    "Trace",
    "TraceEvent",
    "attach",
    "hidden",
    "trace",
]
