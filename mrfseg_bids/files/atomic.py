"""Files that appear whole or not at all."""

import hashlib
import json
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..errors import writing

Chunks = Iterable[bytes | memoryview]


class Written(NamedTuple):
    """A file's size in bytes, and its checksum."""

    size: int
    sha256: str


class Staging:
    """Files that are written under hidden names until ``publish``, and else removed on exit.

    Staging all files of a result first means that a full disk spares the previous result.
    """

    def __init__(self) -> None:
        self._hidden: dict[Path, Path] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for hidden in self._hidden.values():
            with suppress(OSError):
                hidden.unlink()

    def add(self, path: Path, chunks: Chunks, mode: int | None = None) -> Written:
        """Write the future content of ``path``, under a ``mode`` if given. Threads may call it."""
        checksum = hashlib.sha256()
        hidden = self._hidden[path] = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with hidden.open("xb") as file:
                if mode is not None:
                    with suppress(OSError):  # some file systems have no permissions
                        hidden.chmod(mode)
                for chunk in chunks:
                    file.write(chunk)
                    checksum.update(chunk)
                return Written(file.tell(), checksum.hexdigest())

    def publish(self, path: Path) -> None:
        """Give a staged file its name."""
        with writing(path):
            self._hidden[path].replace(path)
        del self._hidden[path]


def leftovers(folder: Path) -> dict[Path, str]:
    """Return each staged file in a folder, as a killed process leaves it, with its final name."""
    return {path: path.name[1:].rsplit(".", 2)[0] for path in folder.glob(".*.partial")}


def remove(path: Path) -> None:
    """Remove a file if it is there."""
    with writing(path):
        path.unlink(missing_ok=True)


def encode_text(text: str) -> bytes:
    """Encode text as UTF-8, even if it quotes a file name in another encoding."""
    return text.encode("utf-8", errors="backslashreplace")


def encode_json(content: Any, *, indent: int | None = 2) -> bytes:
    """Encode content as strict JSON, in which a number that is not finite becomes null."""
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return encode_text(json.dumps(plain, indent=indent, ensure_ascii=False) + "\n")


def write_chunks(path: str | Path, chunks: Chunks, mode: int | None = None) -> None:
    """Write a file atomically from its pieces, and create any missing folder above it."""
    with Staging() as staging:
        staging.add(Path(path), chunks, mode)
        staging.publish(Path(path))


def write_text(path: str | Path, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    write_chunks(path, [encode_text(text)])


def write_json(path: str | Path, content: Any, *, indent: int | None = 2) -> None:
    """Write a file of strict JSON atomically."""
    write_chunks(path, [encode_json(content, indent=indent)])
