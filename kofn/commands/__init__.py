"""The commands. Each module has `add_to(commands)`, and imports the library only when it runs."""

import argparse
from typing import TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

DONE, DISAGREED, REFUSED, INTERRUPTED = 0, 1, 2, 130
