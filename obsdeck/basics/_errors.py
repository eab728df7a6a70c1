"""The two failures that a user sees as one message and no traceback."""

from os import PathLike


class InputError(Exception):
    """Bad input, which the user can correct. The command exits with status 2.

    The message is "PATH, line N: CAUSE", without the parts that are not known. The parameters are kept as attributes.

    Parameters
    ----------
    cause : str
        What is wrong, in words for the user.
    path : path, optional
        The file or folder at fault. By default none is named.
    line : int, optional
        The line at fault, counted from 1. It is shown only with a path. By default none is named.
    """

    def __init__(self, cause: str, path: str | PathLike[str] | None = None, line: int | None = None) -> None:
        self.cause = cause
        self.path = path
        self.line = line
        if path is None:
            place = ""
        elif line is None:
            place = f"{path}: "
        else:
            place = f"{path}, line {line}: "
        super().__init__(place + cause)


class RunError(Exception):
    """A run or check that failed although its input was valid. The command exits with status 1."""


class InsufficientData(RunError):
    """The data are valid, but too few or too one-sided for this method. A quick look goes on without the method."""
