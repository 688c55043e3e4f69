"""``mrfseg-simulate``: a BIDS dataset of simulated scans, with their truth."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..engine.options import Declaration
from ..errors import UsageError
from .common import add_common_arguments, log, run

if TYPE_CHECKING:
    from ..simulation.phantom import Phantom

_SHARED = (
    Declaration("subjects", int, 1, "number of subjects", 1, 100_000),
    Declaration("seed", int, 0, "seed of the first subject; the next ones count up", 0, 2**31 - 1),
    Declaration("lesions", int, 0, "number of lesions in the built-in anatomy", 0, 1000),
)
_HEAD = (
    Declaration("voxel-size", float, (1, 1, 3), "one size or three, in mm", 0.5, 10),
    Declaration("noise-percent", float, 3, "Rician noise, of the brightest brain tissue", 0, 100),
    Declaration("field-percent", float, 20, "range of the bias field in the brain", 0, 150),
    Declaration("tr", float, 6536, "repetition time in ms", 100, 100_000),
    Declaration("te", float, (20, 120), "the two echo times in ms", 1, 1000),
)
_PAPER = (
    Declaration("noise", float, 50, "standard deviation of the noise; GM is 1059 on PD", 0, 10_000),
    Declaration("inhomogeneity", float, 0.1, "the field runs from 1 - I to 1 + I", 0, 0.9),
    Declaration("smoothing", float, 0.2, "relative weight of each of the six neighbours", 0, 10),
)
_GYRUS = Declaration(
    "gyrus", int, None, "simulate a sinusoidal gyrus this many voxels thick", 1, 100
)
_VALUE_COUNTS: dict[str, int | str] = {"voxel-size": "+", "te": 2}


def _add(group: Any, option: Declaration, *short: str) -> None:
    """Add a flag that stays None unless it is given."""

    def parse(text: str) -> Any:
        try:
            return option.check(option.type(text))
        except ValueError:
            kind = "whole number" if option.type is int else "number"
            limits = f"from {option.minimum} to {option.maximum}"
            raise argparse.ArgumentTypeError(f"{text} is not a {kind} {limits}") from None

    values = option.default if isinstance(option.default, tuple) else (option.default,)
    default = "" if option.default is None else f" (default: {' '.join(map(str, values))})"
    group.add_argument(
        *short,
        f"--{option.name}",
        dest=option.name,
        type=parse,
        nargs=_VALUE_COUNTS.get(option.name),
        metavar=short[0][1].upper() if short else "N",
        help=option.help + default,
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mrfseg-simulate",
        description="Write a BIDS dataset of simulated PD/T2 scans, with the true labels, tissue "
        "fractions and bias field under derivatives/reference.",
    )
    parser.add_argument("out_dir", type=Path, metavar="OUT_DIR", help="a new or empty folder")
    for option in _SHARED:
        _add(parser, option)
    parser.add_argument("--no-scalp", action="store_true", help="leave out scalp and bone")
    head = parser.add_argument_group("a realistic head (the default)")
    for option in _HEAD:
        _add(head, option)
    paper = parser.add_argument_group("the simulator of Held et al. (each of these selects it)")
    paper.add_argument("--paper", action="store_true", help="use it, on 256 x 256 x 16 voxels")
    for option in _PAPER:
        _add(paper, option, f"-{option.name[0].upper()}")
    anatomy = paper.add_mutually_exclusive_group()
    anatomy.add_argument(
        "--labels",
        type=Path,
        metavar="FILE",
        help="your label map: 0 BG, 1 GM, 2 WM, 3 CSF, 6 NB, 7 lesion",
    )
    _add(anatomy, _GYRUS, "-d")
    add_common_arguments(parser)
    return parser


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments with their defaults, checked against each other."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    head, paper = ([o.name for o in group if o.name in given] for group in (_HEAD, _PAPER))
    paper += [name for name in ("paper", "labels", "gyrus") if given.get(name)]
    if head and paper:
        raise UsageError(
            f"--{head[0]} is for the realistic head and --{paper[0]} for the paper's simulator."
        )
    if args.lesions and (args.labels or args.gyrus):
        raise UsageError("--lesions needs the built-in anatomy.")
    settings = vars(args) | {o.name: o.default for o in (*_SHARED, *_HEAD, *_PAPER)} | given
    if len(settings["voxel-size"]) not in (1, 3):
        raise UsageError("--voxel-size takes one size or three.")
    if not settings["te"][0] < settings["te"][1] < settings["tr"]:
        raise UsageError("--te takes a short and then a long echo time, both below --tr.")
    return settings | {"paper": bool(paper)}


def _head_simulator(settings: dict[str, Any]) -> Callable[[int], "Phantom"]:
    from ..simulation.head import simulate_head

    return lambda seed: simulate_head(
        settings["voxel-size"],
        seed=seed,
        noise=settings["noise-percent"] / 100,
        field=settings["field-percent"] / 100,
        repetition_time=settings["tr"] / 1000,
        echo_times=tuple(time / 1000 for time in settings["te"]),
        lesions=settings["lesions"],
        scalp=not settings["no_scalp"],
    )


def _paper_simulator(settings: dict[str, Any]) -> Callable[[int], "Phantom"]:
    from ..simulation.dataset import read_anatomy
    from ..simulation.paper import gyrus_labels, head_labels, simulate_paper

    labels, affine = None, None
    if settings["labels"]:
        labels, affine = read_anatomy(settings["labels"], scalp=not settings["no_scalp"])
    elif settings["gyrus"]:
        labels = gyrus_labels(settings["gyrus"])
    return lambda seed: simulate_paper(
        head_labels(seed=seed, lesions=settings["lesions"]) if labels is None else labels,
        affine,
        scalp=not settings["no_scalp"],
        seed=seed,
        **{option.name: settings[option.name] for option in _PAPER},
    )


def _command(args: argparse.Namespace) -> None:
    settings = _settings(args)

    from ..simulation.dataset import start_dataset, write_subject

    simulate = (_paper_simulator if settings["paper"] else _head_simulator)(settings)
    start_dataset(args.out_dir)
    for index in range(settings["subjects"]):
        subject = f"{index + 1:02d}"
        write_subject(args.out_dir, subject, simulate(settings["seed"] + index))
        log.info("Simulated sub-%s in %s.", subject, args.out_dir)


def main(argv: Sequence[str] | None = None) -> int:
    return run(build_parser(), _command, argv)
