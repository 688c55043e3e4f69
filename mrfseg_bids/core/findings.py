"""What a user should know about a scan, whoever noticed it."""

from dataclasses import dataclass

#: A warning doubts the result. A note says how to read a result that may well be right.
WARNING, NOTE = "warning", "note"
#: The code of the finding that a result has if it holds a user's edits.
CORRECTED = "corrected"


@dataclass(frozen=True)
class Finding:
    """A ``code`` for programs, a ``level``, and a ``message`` in whole sentences."""

    code: str
    level: str
    message: str
