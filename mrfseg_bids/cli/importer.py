"""``mrfseg-import``: a BIDS dataset from an archive of DICOM files."""

import argparse
import os
import shlex
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from ..core.contrasts import ECHOES
from ..errors import NoMatchError, UsageError
from .arguments import positive
from .common import add_common_arguments, cleanup, log, run

if TYPE_CHECKING:
    from ..dicom.run import Import

#: While the archive is read, a line of progress comes once in so many seconds.
_QUIET_SECONDS = 10.0


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``mrfseg-import``."""
    parser = argparse.ArgumentParser(
        prog="mrfseg-import",
        description="Find the PD, T2, T1 and FLAIR images of heads in an archive, and write them "
        "as a BIDS dataset without names, IDs or true dates. Faces stay. code/import.tsv shows "
        "each decision; edit it, or let the archive grow, and run the same command again.",
    )
    parser.add_argument(
        "dicom_dir",
        type=Path,
        metavar="DICOM_DIR",
        help="a folder or a zip file, with DICOM or with what dcm2niix made of it; it is only read",
    )
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="the dataset to write")
    parser.add_argument(
        "--key",
        type=Path,
        metavar="FILE",
        help="the key from patients to subjects, outside the dataset (default: BIDS_DIR_key.tsv)",
    )
    parser.add_argument(
        "--dry-run", action="store_true", help="print the table of decisions, and write nothing"
    )
    parser.add_argument(
        "--nprocs",
        type=positive(int),
        metavar="N",
        help="CPUs to use (default: what the affinity, the cgroup and Slurm allow)",
    )
    add_common_arguments(parser)
    return parser


def _checked_paths(args: argparse.Namespace) -> tuple[Path, Path, Path]:
    """Return the real paths of the archive, the dataset and the key, or raise ``UsageError``."""
    source, root = (Path(os.path.realpath(path)) for path in (args.dicom_dir, args.bids_dir))
    key = Path(os.path.realpath(args.key or f"{root}_key.tsv"))
    if not source.exists():
        raise UsageError(f"{args.dicom_dir} does not exist.")
    if root.exists() and not root.is_dir():
        raise UsageError(f"{args.bids_dir} is not a folder.")
    for what, path in (("dataset", root), ("key", key)):
        if path.is_relative_to(source):
            raise UsageError(f"The {what} {path} would be in the archive, which is only read.")
    if key.is_relative_to(root):
        raise UsageError(f"The key {key} names the patients, so it must lie outside the dataset.")
    is_unmounted = key.parent.exists() and key.parent.stat().st_dev == Path("/").stat().st_dev
    if os.environ.get("MRFSEG_CONTAINER") and is_unmounted and not (args.key or args.dry_run):
        raise UsageError(f"The key {key} would vanish with the container; give --key in a mount.")
    if source.is_relative_to(root):
        log.warning("The archive lies in the dataset: take it out before you share that.")
    return source, root, key


class _Reading:
    """Tells now and then how many files were read."""

    def __init__(self) -> None:
        self.files, self._told = 0, time.monotonic()

    def __call__(self, more: int) -> None:
        self.files += more
        if time.monotonic() - self._told > _QUIET_SECONDS:
            self._told = time.monotonic()
            log.info("Read %d files so far.", self.files)


def _summarise(work: "Import", args: argparse.Namespace, key: Path) -> int:
    """Say what was done and what comes next, and return the exit code."""
    from ..dicom.decisions import FAILED, SKIP, TABLE

    imported, skipped, failed = (work.decided[kind] for kind in ("imported", SKIP, FAILED))
    counts = f"{imported} series imported, {skipped} left out, {failed} failed"
    unchanged = len(work.rows) - work.decided.total()
    log.info("%s%s, %d unchanged.", "A dry run: " * args.dry_run, counts, unchanged)
    doubts = sum(row.reason.startswith("in doubt") for row in work.rows.values())
    if doubts:
        log.warning("%d series are left out in doubt. To import one, edit its row.", doubts)
    contrasts = Counter(name.suffix for row in work.rows.values() for name in row.names)
    if not args.dry_run:
        log.info("Each decision is in %s.", args.bids_dir / TABLE)
        log.info("The key %s names the patients and their files: keep it, and keep it apart.", key)
    if not contrasts and not failed:
        raise NoMatchError("The archive has no PDw, T2w, T1w or FLAIR image of a head.")
    if contrasts and not args.dry_run:
        log.info("The images are not defaced: faces stay.")
        other = "" if contrasts.keys() & ECHOES else f" --contrasts {contrasts.most_common()[0][0]}"
        log.info("Next: mrfseg %s out participant%s", shlex.quote(str(args.bids_dir)), other)
    return 1 if failed else 0


def _command(args: argparse.Namespace) -> int:
    source, root, key = _checked_paths(args)

    from ..dicom.decisions import format_decisions
    from ..dicom.index import Index
    from ..dicom.run import Import
    from ..dicom.scratch import scratch_folder
    from ..execution.resources import available_cpus
    from ..files.locks import locked

    cpus, reading, done = args.nprocs or available_cpus(), _Reading(), count(1)
    if not args.dry_run:
        cleanup.enter_context(locked(key))
    work = Import(root, key, dry_run=args.dry_run)
    scratch = cleanup.enter_context(scratch_folder(source, root, key, dry_run=args.dry_run))
    with closing(Index(scratch / "files.db")) as index:
        index.read(source, root, cpus, reading)
        log.info("Found %d series in %d files.", len(index.series), reading.files)
        work.number(index)
        work.convert(index, scratch, cpus, lambda s, n: log.info("[%d/%d] %s", next(done), n, s))
    work.update_tables()
    if args.dry_run:
        print(format_decisions(work.rows.values()), end="")
    return _summarise(work, args, key)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrfseg-import``, and return its exit code."""
    return run(build_parser(), _command, argv)
