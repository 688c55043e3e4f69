"""Write the outputs of a scan, all or nothing."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ..files.atomic import Staging, Written, encode_json, encode_text, remove
from ..images import Loaded
from ..images.formats.write import encode_image
from ..stages.declaration import File
from .inheritance import copy_for_pybids
from .provenance import FORMAT_VERSION, Provenance, encode_provenance
from .target import Target, sidecar_name


class Writer:
    """Puts a scan's files on the disk under hidden names, on a pool of threads.

    The pool must be shut down before the staging is left, also after an error: no thread may add a
    file after the clean-up.
    """

    def __init__(self, staging: Staging, target: Target, scan: Loaded, pool: Executor) -> None:
        self._staging, self._target, self._scan, self._pool = staging, target, scan, pool
        self._files: dict[str, Future[Written]] = {}
        self._sidecars: dict[str, dict[str, Any]] = {}

    def start(self, file: File) -> None:
        """Begin to write a file. Its sidecar waits for ``finish``."""
        name = self._target.name(file.output, first=self._scan.volume.contrasts[0], **file.keys)
        self._files[name] = self._pool.submit(self._write, self._target.folder / name, file)
        if file.sidecar is not None:
            self._sidecars[sidecar_name(name)] = dict(file.sidecar)

    def _write(self, path: Path, file: File) -> Written:
        if isinstance(file.content, str):
            return self._staging.add(path, [encode_text(file.content)])
        values, slope = file.content()
        return self._staging.add(path, encode_image(values, file.grid or self._scan.grid, slope))

    def finish(self, record: Provenance) -> Provenance:
        """Add the sidecars, wait for all files, and return the provenance that lists them."""
        target = self._target
        shared = {
            "FormatVersion": FORMAT_VERSION,
            "Sources": record.sources,
            "SpatialReference": record.spatial_reference,
            "Software": record.software,
        }
        files = {}
        for name, own in self._sidecars.items():
            text = encode_json(shared | own)
            copy = copy_for_pybids(name, target.stem) if target.root else None
            for each in filter(None, (name, copy)):
                files[each] = self._staging.add(target.folder / each, [text])
        files |= {name: file.result() for name, file in self._files.items()}
        record = replace(
            record,
            outputs={name: files[name].size for name in sorted(files)},
            checksums={name: files[name].sha256 for name in sorted(files)},
        )
        self._staging.add(target.sidecar, [encode_provenance(record)])
        return record


def publish_derivatives(
    staging: Staging, results: Sequence[tuple[Target, Provenance]], obsolete: Iterable[Path]
) -> None:
    """Let staged results replace the earlier ones, and delete the ``obsolete`` files.

    The old sidecars go first and the new ones come last: no sidecar ever vouches for a mixture, of
    one scan's files or of a subject's visits.
    """
    sidecars = [target.sidecar for target, _ in results]
    new = [target.folder / name for target, record in results for name in record.outputs]
    for path in (*sidecars, *obsolete):
        remove(path)
    for path in (*new, *sidecars):
        staging.publish(path)
