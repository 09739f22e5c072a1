"""The Markov chain for other tools, from Python."""

import pandas as pd

from .analytic import MAX_STATES
from .analytic.export import export as export_chain
from .api import FilePath, ModelLike, as_model
from .progress import shown


def export(
    model: ModelLike, *files: FilePath, max_states: int = MAX_STATES, progress: bool = True
) -> pd.DataFrame:
    """The table of the chain's states. The chain is written to each file, and the table beside it.

    A file ends in .mtx (Matrix Market), .drn (Storm's explicit format), or .prism or .sm (PRISM).
    """
    with shown(progress) as bar:
        return export_chain(as_model(model).plan, files, max_states=max_states, progress=bar)
