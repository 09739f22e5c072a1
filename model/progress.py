"""How long work reports on itself. The layers report; only the command line draws."""


class Progress:
    """A listener that ignores everything. Subclass it to show the work."""

    def advance(self, task: str, fraction: float | None) -> None:
        """The task is this far along, from 0 to 1; None when its length is unknown."""

    def announce(self, message: str) -> None:
        """Something that the user should read now, such as a compilation starting."""


SILENT = Progress()
