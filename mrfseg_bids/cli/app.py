"""``mrfseg``: the BIDS app's command line. The work is in ``levels``, which is imported late."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from .arguments import (
    add_contrasts_argument,
    add_fit_arguments,
    add_output_arguments,
    megabytes,
    positive,
)
from .common import add_common_arguments, run

_EPILOG = """\
exit codes:
  0 success, 1 a scan failed, 2 usage, 16 not a BIDS dataset,
  18 nothing matched, 73 cannot write

examples:
  Segment every PD/T2 scan, and then tabulate the study:
    mrfseg bids out participant
    mrfseg bids out group
  Two subjects, with their FLAIR too, and the volumes of the regions:
    mrfseg bids out participant --participant-label 01 02 \\
        --contrasts PDw T2w FLAIR --regions
  Fit each subject's sessions together:
    mrfseg bids out participant --longitudinal
  For --derivatives of sMRIPrep and fMRIPrep, which need the T1w's grid:
    mrfseg bids for-smriprep participant --contrasts T1w
"""


class _HelpFormatter(argparse.HelpFormatter):
    """Wraps the description as usual, and leaves the lines of the examples as they are."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return text if "\n" in text else super()._fill_text(text, width, indent)


def _add_selection(group: argparse._ArgumentGroup) -> None:
    for name, prefix in (("participant", "sub-"), ("session", "ses-")):
        group.add_argument(
            f"--{name}-label",
            f"--{name}_label",
            nargs="+",
            action="extend",
            metavar="LABEL",
            help=f"only these {name}s, with or without {prefix} (default: all)",
        )
    add_contrasts_argument(group, "the echoes of a PD/T2 scan")
    group.add_argument(
        "--bids-filter-file",
        type=Path,
        metavar="FILE",
        help='pybids filters in JSON, such as {"t2w": {"acquisition": "PDT2"}}',
    )
    group.add_argument(
        "--skip-bids-validation",
        "--skip_bids_validation",
        "--skip-bids-validator",
        "--skip_bids_validator",
        action="store_true",
        help="check neither dataset_description.json nor the names of the scans",
    )


def _add_resources(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--nprocs",
        "--n_cpus",
        "--n-cpus",
        "--nthreads",
        type=positive(int),
        metavar="N",
        help="CPUs in all (default: what the affinity, the cgroup and Slurm allow)",
    )
    group.add_argument(
        "--omp-nthreads",
        type=positive(int),
        metavar="N",
        help="threads for each scan (default: the CPUs, shared among the scans)",
    )
    group.add_argument(
        "--mem-gb",
        "--mem_gb",
        type=positive(float),
        metavar="GB",
        help="memory in all; it limits the scans at once (default: what the job is allowed)",
    )
    group.add_argument(
        "--mem-mb",
        "--mem_mb",
        "--mem",
        type=megabytes,
        metavar="MB",
        help="the same in MB, or with a unit as in 8G; --mem-gb comes first",
    )
    group.add_argument(
        "-w",
        "--work-dir",
        type=Path,
        metavar="DIR",
        help="keep Nipype's small working files here (default: a temporary folder)",
    )
    group.add_argument(
        "--use-plugin",
        "--nipype-plugin-file",
        type=Path,
        metavar="FILE",
        help="YAML that names a Nipype plugin, such as SLURM or SGE, and its plugin_args",
    )


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``mrfseg``."""
    parser = argparse.ArgumentParser(
        prog="mrfseg",
        description="Segment the brain scans of a BIDS dataset (PD/T2, with or without T1w and "
        "FLAIR) into GM, WM, CSF, lesions and non-brain, and correct their bias fields.",
        epilog=_EPILOG,
        formatter_class=_HelpFormatter,
    )
    parser.add_argument("bids_dir", type=Path, help="the BIDS dataset; it is only read")
    parser.add_argument("output_dir", type=Path, help="the derivative dataset to write")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="participant segments scans; group then tabulates their volumes and quality",
    )
    add_common_arguments(parser)
    _add_selection(parser.add_argument_group("which scans"))
    outputs = parser.add_argument_group("what to do")
    outputs.add_argument(
        "--longitudinal", action="store_true", help="fit the sessions of each subject together"
    )
    outputs.add_argument(
        "--lesion-masks",
        type=Path,
        metavar="DIR",
        help="a folder of your own masks of the lesions, named like sub-01_label-lesion_roi.nii.gz "
        "(default: find the lesions)",
    )
    add_output_arguments(outputs)
    outputs.add_argument(
        "--reports-only", action="store_true", help="redraw the reports of earlier results"
    )
    outputs.add_argument(
        "--dry-run", action="store_true", help="list what would be paired and done; write nothing"
    )
    add_fit_arguments(parser)
    _add_resources(parser.add_argument_group("resources"))
    return parser


def _command(args: argparse.Namespace) -> int:
    from .levels import run_level

    return run_level(args)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrfseg``, and return its exit code."""
    return run(build_parser(), _command, argv)
