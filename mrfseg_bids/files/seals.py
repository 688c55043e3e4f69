"""Text that carries its own checksum, so that a change to it shows without any other file."""

import hashlib
import re
from pathlib import Path

#: Put this in a text, for ``sealed`` to fill in.
BLANK = "mrfseg-sha256:" + "0" * 64

_SEAL = re.compile(rb"mrfseg-sha256:[0-9a-f]{64}")


def sealed(content: bytes) -> bytes:
    """Return content with its own SHA-256 in its first ``BLANK``."""
    seal = BLANK[:-64] + hashlib.sha256(content).hexdigest()
    return content.replace(BLANK.encode(), seal.encode(), 1)


def is_broken(path: Path) -> bool:
    """Tell whether a file was changed after it was sealed. Releases before 0.4 sealed none."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    blanked, seals = _SEAL.subn(BLANK.encode(), content, 1)
    return bool(seals) and sealed(blanked) != content
