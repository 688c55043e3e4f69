"""Errors that a user can act on. Each message is one sentence that names the file and the cause."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class MrfsegError(Exception):
    """The base of all errors that a command prints without a traceback."""

    exit_code = 1


class InputError(MrfsegError):
    """A file cannot be read, or does not hold what it should."""


class UsageError(MrfsegError, ValueError):
    """The arguments make no sense."""

    exit_code = 2


class ArgumentError(UsageError, TypeError):
    """A function was given an unknown keyword, or a value of the wrong kind."""


class NotBIDSError(MrfsegError):
    """The input folder is not a BIDS dataset."""

    exit_code = 16


class NoMatchError(MrfsegError):
    """The dataset holds nothing that was asked for."""

    exit_code = 18


class OutputError(MrfsegError):
    """A result cannot, or must not, be written."""

    exit_code = 73


class KeptError(OutputError):
    """An earlier result holds more than the one that would replace it."""


def describe(error: BaseException) -> str:
    """Return a message of one line for any error, foreseen or not."""
    text = " ".join(str(error).splitlines())
    if isinstance(error, MrfsegError):
        return text
    if isinstance(error, MemoryError):
        return "There is not enough memory."
    return f"Unexpected {type(error).__name__}: {text} (-v shows the traceback)."


def exit_code(error: BaseException) -> int:
    """Return the status with which a command exits after an error."""
    return error.exit_code if isinstance(error, MrfsegError) else 1


def not_fetched(path: Path) -> InputError:
    """Return the error for a DataLad or git-annex file whose content is elsewhere."""
    return InputError(f"{path} is a link to content that is not here; fetch it with `datalad get`.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the system's errors about an input file into an ``InputError``."""
    try:
        yield
    except FileNotFoundError:
        if path.is_symlink():
            raise not_fetched(path) from None
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors about an output into an ``OutputError``."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"{path} cannot be written: {error.strerror or error}.") from error
