"""The errors that a user is meant to read."""

from typing import Any

from pydantic import ValidationError


class InputError(ValueError):
    """Bad input or settings. The text names the input, the cause and the way out. Exit status 2."""


class VersionError(InputError):
    """A stored format that a later edgecm wrote. It is not damaged, and must be left as it is."""

    def __init__(self, found: int, known: int, source: object) -> None:
        super().__init__(
            f"{source}: has format version {found}, and this edgecm reads version {known}. Upgrade edgecm."
        )


class FileError(InputError):
    """Raised without the file's name, which `of` adds. `place` is a line, a variable or the like."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause)
        self.cause, self.place = cause, place

    def __reduce__(self) -> tuple[type[InputError], tuple[Any, ...]]:
        """From a worker, only the finished text is needed."""
        return InputError, self.args

    def of(self, file: object) -> "FileError":
        self.args = (f"{file}{', ' if self.place else ''}{self.place}: {self.cause}",)
        return self


class UnsettledError(FileError):
    """A flag is missing, but with any `stand_in` settings the rest can still be shown."""

    def __init__(self, cause: str, place: str = "", **stand_in: Any) -> None:
        super().__init__(cause, place)
        self.stand_in = stand_in


class OperationError(RuntimeError):
    """The input was good, but the work could not be done. Exit status 1."""


def first_problem(error: ValidationError) -> tuple[str, str]:
    """The field that failed a check first, and the cause in words."""
    problem = error.errors()[0]
    if isinstance(raised := problem.get("ctx", {}).get("error"), InputError) and not problem["loc"]:
        return "", str(raised).removesuffix(".")
    cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    cause = "is missing" if problem["type"] == "missing" else cause[0].lower() + cause[1:]
    return ".".join(str(part) for part in problem["loc"]), cause
