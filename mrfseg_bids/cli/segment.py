"""``mrfseg-segment``: one head in loose files."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

from ..core.contrasts import CONTRASTS
from .arguments import (
    add_contrasts_argument,
    add_fit_arguments,
    add_output_arguments,
    fit_options,
    positive,
)
from .common import add_common_arguments, run

log = logging.getLogger(__name__)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``mrfseg-segment``."""
    parser = argparse.ArgumentParser(
        prog="mrfseg-segment",
        description="Segment one head into GM, WM, CSF, lesions and non-brain, and correct its "
        "bias fields. Give any of its images.",
    )
    add_common_arguments(parser)
    inputs = parser.add_argument_group("inputs", "in NIfTI, MGH, Analyze, MINC or PAR/REC")
    for contrast in CONTRASTS.values():
        inputs.add_argument(contrast.flag, type=Path, metavar="FILE", help=contrast.help)
    inputs.add_argument(
        "--mask", type=Path, metavar="FILE", help="a brain mask (default: find the brain)"
    )
    inputs.add_argument(
        "--lesion-mask",
        type=Path,
        metavar="FILE",
        help="a mask of the lesions, on the grid of any of the images (default: find them)",
    )
    add_contrasts_argument(inputs, "all that are given, in this order")
    outputs = parser.add_argument_group("outputs")
    outputs.add_argument(
        "-o",
        "--output-dir",
        # These two were enough of its name before there was --output-spaces.
        "--output",
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder for dseg.nii.gz and the rest",
    )
    outputs.add_argument(
        "--prefix", metavar="NAME", help="begin the outputs' names so, as in NAME_dseg.nii.gz"
    )
    add_output_arguments(outputs)
    add_fit_arguments(parser)
    parser.add_argument(
        "--omp-nthreads",
        "--nprocs",
        "--threads",
        type=positive(int),
        metavar="N",
        help="threads (default: all CPUs that this process may use)",
    )
    return parser


def _command(args: argparse.Namespace) -> None:
    from ..execution.direct import segment
    from .progress import point_to

    result = segment(
        output_dir=args.output_dir,
        prefix=args.prefix,
        contrasts=args.contrasts,
        mask=args.mask,
        lesion_mask=args.lesion_mask,
        corrections=args.corrections,
        model=args.model,
        threads=args.omp_nthreads,
        report=not args.no_reports,
        overwrite=args.overwrite,
        **{c.argument: getattr(args, c.argument) for c in CONTRASTS.values()},
        **fit_options(args),
    )
    if result.skipped:
        log.info("Skipped: inputs and parameters are unchanged (--overwrite segments again).")
    log.info("%s", ", ".join(f"{name} {ml:.0f} ml" for name, ml in result.volumes_ml.items()))
    log.info("The results are in %s.", args.output_dir)
    point_to([result.report] if result.report else [])


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrfseg-segment``, and return its exit code."""
    return run(build_parser(), _command, argv)
