"""``mrfseg-train``: a model from scans with labels."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ..errors import UsageError
from .common import add_common_arguments, log, run


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mrfseg-train",
        description="Build a model for --model from one or more scans of a sequence, with labels. "
        "For several scans, list their files in the same order after each flag.",
    )
    helps = {
        "--pd": "PD-weighted image, or a 4D image with both echoes",
        "--t2": "T2-weighted image",
        "--labels": "a NIfTI label map, full or painted (0 unlabelled, 1 GM, 2 WM, 3 CSF, "
        "6 non-brain, 7 lesion), or a table with the columns label and either i, j, k "
        "(voxels, from 0) or x, y, z (RAS mm)",
    }
    for flag, text in helps.items():
        parser.add_argument(
            flag,
            nargs="+",
            action="extend",
            type=Path,
            metavar="FILE",
            required=flag == "--labels",
            help=text,
        )
    parser.add_argument(
        "--class",
        dest="classes",
        action="append",
        default=[],
        metavar="VALUE=NAME",
        help="name an extra class (8=Edema), or give a value another meaning (4=NB); repeatable",
    )
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="MODEL.json", help="the model to write"
    )
    add_common_arguments(parser)
    return parser


def _check(args: argparse.Namespace) -> None:
    if not args.pd and not args.t2:
        raise UsageError("Give --pd, --t2 or both.")
    for flag, files in (("--pd", args.pd), ("--t2", args.t2)):
        if files and len(files) != len(args.labels):
            raise UsageError(
                f"{flag} names {len(files)} and --labels {len(args.labels)} files; "
                "each scan needs one of each."
            )
    if args.output.suffix.lower() != ".json":
        raise UsageError(f"The output {args.output} must end in .json.")
    for path in (*(args.pd or ()), *(args.t2 or ())):
        sidecar = path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")
        if sidecar.resolve() == args.output.resolve():
            raise UsageError(f"The output {args.output} would be the sidecar of {path}.")


def _command(args: argparse.Namespace) -> None:
    _check(args)

    from ..execution.resources import available_cpus
    from ..training.legend import Legend
    from ..training.model import save_model
    from ..training.summary import summarise
    from ..training.train import Example, train

    absent = [None] * len(args.labels)
    files = zip(args.pd or absent, args.t2 or absent, args.labels, strict=True)
    model = train([Example(*f) for f in files], Legend(args.classes), threads=available_cpus())
    save_model(args.output, model)
    print(summarise(model))
    log.info("Wrote %s.", args.output)


def main(argv: Sequence[str] | None = None) -> int:
    return run(build_parser(), _command, argv)
