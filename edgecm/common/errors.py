"""The errors that a user is meant to read."""

from pydantic import ValidationError


class InputError(ValueError):
    """Bad input or settings. The text names the input, the cause and the way out. Exit status 2."""


class VersionError(InputError):
    """A stored format that a later edgecm wrote. It is not damaged, and must be left as it is."""

    def __init__(self, found: int, known: int, source: object) -> None:
        super().__init__(
            f"{source}: has format version {found}, and this edgecm reads version {known}. Upgrade edgecm."
        )


class OperationError(RuntimeError):
    """The input was good, but the work could not be done. Exit status 1."""


def first_problem(error: ValidationError) -> tuple[str, str]:
    """The field that failed a check first, and the cause in words."""
    problem = error.errors()[0]
    cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    cause = "is missing" if problem["type"] == "missing" else cause[0].lower() + cause[1:]
    return ".".join(str(part) for part in problem["loc"]), cause
