"""``mrfseg-train``: a model from scans with labels."""

import argparse
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from ..core.contrasts import CONTRASTS
from ..errors import UsageError
from .arguments import add_contrasts_argument
from .common import add_common_arguments, log, run


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``mrfseg-train``."""
    parser = argparse.ArgumentParser(
        prog="mrfseg-train",
        description="Build a model for --model from one or more scans of a sequence, with labels. "
        "For several scans, list their files in the same order after each flag.",
    )
    inputs = parser.add_argument_group("inputs")
    helps = {contrast.flag: contrast.help for contrast in CONTRASTS.values()}
    helps["--labels"] = (
        "a label map on the first channel, full or painted (0 unlabelled, 1 GM, 2 WM, 3 CSF, "
        "6 non-brain, 7 lesion), or a table with the columns label and either i, j, k "
        "(voxels, from 0) or x, y, z (RAS mm)"
    )
    for flag, text in helps.items():
        inputs.add_argument(
            flag,
            nargs="+",
            action="extend",
            type=Path,
            metavar="FILE",
            required=flag == "--labels",
            help=text,
        )
    add_contrasts_argument(inputs, "all that are given, in this order", "labels")
    inputs.add_argument(
        "--no-align", action="store_true", help="do not align channels that were acquired apart"
    )
    inputs.add_argument(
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


def _checked_images(args: argparse.Namespace) -> dict[str, list[Path]]:
    """Return the files of each given contrast by its argument, or raise ``UsageError``."""
    images = {c.argument: files for c in CONTRASTS.values() if (files := getattr(args, c.argument))}
    if not images:
        raise UsageError(f"Give at least one of {', '.join(c.flag for c in CONTRASTS.values())}.")
    for argument, files in images.items():
        if len(files) != len(args.labels):
            raise UsageError(
                f"--{argument} names {len(files)} and --labels {len(args.labels)} files; "
                "each scan needs one of each."
            )
    if args.output.suffix.lower() != ".json":
        raise UsageError(f"The output {args.output} must end in .json.")
    for path in chain(*images.values()):
        sidecar = path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")
        if sidecar.resolve() == args.output.resolve():
            raise UsageError(f"The output {args.output} would be the sidecar of {path}.")
    return images


def _command(args: argparse.Namespace) -> None:
    images = _checked_images(args)

    from ..execution.resources import available_cpus
    from ..inputs.scan import Scan
    from ..pipeline.job import check_contrasts
    from ..training.legend import Legend
    from ..training.model import save_model
    from ..training.summary import summarise
    from ..training.train import Example, train

    contrasts, examples = check_contrasts(args.contrasts), []
    for index, labels in enumerate(args.labels):
        scan = Scan.from_files(contrasts, **{name: files[index] for name, files in images.items()})
        examples.append(Example(scan, labels, align=not args.no_align))
    model = train(examples, Legend(args.classes), threads=available_cpus())
    save_model(args.output, model)
    print(summarise(model))
    log.info("Wrote %s.", args.output)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrfseg-train``, and return its exit code."""
    return run(build_parser(), _command, argv)
