"""``mrfseg-simulate``: a BIDS dataset of simulated scans, with their truth."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ..core.contrasts import CONTRASTS, ECHOES
from ..core.options import Declaration
from ..errors import UsageError
from .common import add_common_arguments, log, run

_SHARED = (
    Declaration("subjects", int, 1, "number of subjects", 1, 100_000),
    Declaration("seed", int, 0, "seed of the first subject; the next ones count up", 0, 2**31 - 1),
    Declaration("lesions", int, 0, "number of bright balls in the built-in anatomy", 0, 1000),
)
_HEAD = (
    Declaration("voxel-size", float, (1, 1, 3), "one size or three, in mm", 0.5, 10),
    Declaration("noise-percent", float, 3, "Rician noise, of the brightest brain tissue", 0, 100),
    Declaration("field-percent", float, 20, "range of the bias field in the brain", 0, 150),
    Declaration("tr", float, 6536, "repetition time in ms", 100, 100_000),
    Declaration("te", float, (20, 120), "the two echo times in ms", 1, 1000),
)
_DISEASE = (
    Declaration("plaques", float, 0, "ml of lesions like those of multiple sclerosis", 0, 150),
    Declaration("mass", float, 0, "ml of a tumour with its oedema", 0, 150),
    Declaration("cavity", float, 0, "ml of a cavity full of CSF", 0, 150),
    Declaration("ventricles", float, 1, "factor on the lateral ventricles' 13 ml", 1, 30),
)
_SCANS = (
    Declaration("contrasts", str, ECHOES, "the images to write", choices=tuple(CONTRASTS)),
    Declaration("move", float, (0, 0), "mm and degrees between the first scan and others", 0, 60),
    Declaration("other-voxel-size", float, None, "voxels of every scan but the first", 0.5, 10),
)
_VISITS = (
    Declaration("visits", int, None, "number of sessions, a year apart", 1, 100),
    Declaration("atrophy", float, 0, "per cent of GM and of WM lost at each visit", 0, 10),
    Declaration("widening", float, 0, "per cent that the ventricles grow at each visit", 0, 200),
    Declaration("new-lesion", float, 0, "ml of a lesion that is new at the last visit", 0, 20),
    Declaration("later-voxel-size", float, None, "voxels of the last visit", 0.5, 10),
    Declaration("later-te", float, None, "echo times of the last visit", 1, 1000),
)
_REALISTIC = {
    "a realistic head (the default)": _HEAD,
    "its disease": _DISEASE,
    "its scans in one session": _SCANS,
    "its visits": _VISITS,
}
_PAPER = (
    Declaration("noise", float, 50, "standard deviation of the noise; GM is 1059 on PD", 0, 10_000),
    Declaration("inhomogeneity", float, 0.1, "the field runs from 1 - I to 1 + I", 0, 0.9),
    Declaration("smoothing", float, 0.2, "relative weight of each of the six neighbours", 0, 10),
)
_GYRUS = Declaration(
    "gyrus", int, None, "simulate a sinusoidal gyrus this many voxels thick", 1, 100
)
#: The flags whose arguments of the simulation have other names.
_FLAGS = {
    "voxel": "voxel-size",
    "gap": "voxel-size",
    "noise": "noise-percent",
    "field": "field-percent",
    "repetition_time": "tr",
    "echo_times": "te",
}
_SIZES, _ECHO_TIMES = ("voxel-size", "other-voxel-size", "later-voxel-size"), ("te", "later-te")
_VALUE_COUNTS: dict[str, int | str] = {
    **dict.fromkeys((*_SIZES, "contrasts"), "+"),
    **dict.fromkeys((*_ECHO_TIMES, "move"), 2),
}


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
        type=str if option.choices else parse,
        choices=option.choices,
        nargs=_VALUE_COUNTS.get(option.name),
        metavar=short[0][1].upper() if short else None if option.choices else "N",
        help=option.help + default,
    )


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``mrfseg-simulate``."""
    parser = argparse.ArgumentParser(
        prog="mrfseg-simulate",
        description="Write a BIDS dataset of simulated brain scans, with the true labels, tissue "
        "fractions and bias field under derivatives/reference.",
    )
    parser.add_argument("out_dir", type=Path, metavar="OUT_DIR", help="a new or empty folder")
    for option in _SHARED:
        _add(parser, option)
    parser.add_argument("--no-scalp", action="store_true", help="leave out scalp and bone")
    parser.add_argument(
        "--cohort",
        action="store_true",
        help="give each subject deep sulci, and a protocol and a disease of their own; "
        "a flag that is given holds for all",
    )
    for title, options in _REALISTIC.items():
        group = parser.add_argument_group(title)
        for option in options:
            _add(group, option)
        if options is _SCANS:
            group.add_argument(
                "--echoes-apart", action="store_true", help="make the PD and the T2 two scans"
            )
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
    """Return the arguments with their defaults, checked against each other."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    realistic = [option for options in _REALISTIC.values() for option in options]
    head, paper = ([o.name for o in group if o.name in given] for group in (realistic, _PAPER))
    head += ["echoes-apart"] * args.echoes_apart + ["cohort"] * args.cohort
    paper += [name for name in ("paper", "labels", "gyrus") if given.get(name)]
    if head and paper:
        raise UsageError(
            f"--{head[0]} is for the realistic head and --{paper[0]} for the paper's simulator."
        )
    if args.lesions and (args.labels or args.gyrus):
        raise UsageError("--lesions needs the built-in anatomy.")
    settings = vars(args) | {o.name: o.default for o in (*_SHARED, *realistic, *_PAPER)} | given
    for name in _SIZES:
        if settings[name] and len(settings[name]) not in (1, 3):
            raise UsageError(f"--{name} takes one size or three.")
    for name in _ECHO_TIMES:
        if settings[name] and not settings[name][0] < settings[name][1] < settings["tr"]:
            raise UsageError(f"--{name} takes a short and then a long echo time, both below --tr.")
    if len(set(settings["contrasts"])) < len(settings["contrasts"]):
        raise UsageError("--contrasts names an image twice.")
    settings["given"] = set(given)
    _check_visits(settings, [option.name for option in _VISITS[1:] if option.name in given])
    return settings | {"paper": bool(paper)}


def _check_visits(settings: dict[str, Any], changes: list[str]) -> None:
    steps = (settings["visits"] or 1) - 1
    if changes and not steps:
        raise UsageError(f"--{changes[0]} needs --visits 2 or more.")
    widest, start = _DISEASE[-1].maximum, settings["ventricles"]
    if settings["cohort"] and "ventricles" not in settings["given"]:
        from ..simulation.cohort import WIDEST_VENTRICLES

        start = WIDEST_VENTRICLES
    if start * (1 + settings["widening"] / 100) ** steps > widest:
        raise UsageError(f"--widening makes the ventricles more than {widest} times their size.")


def _seconds(milliseconds: Sequence[float]) -> tuple[float, ...]:
    return tuple(time / 1000 for time in milliseconds)


def _session(settings: dict[str, Any], seed: int) -> dict[str, Any]:
    """Return the arguments of ``simulate_session`` for the subject that a seed picks."""
    from ..simulation.cohort import cohort_settings

    session: dict[str, Any] = {o.name: settings[o.name] for o in _DISEASE} | {
        "voxel": settings["voxel-size"],
        "noise": settings["noise-percent"] / 100,
        "field": settings["field-percent"] / 100,
        "repetition_time": settings["tr"] / 1000,
        "echo_times": _seconds(settings["te"]),
        "lesions": settings["lesions"],
        "scalp": not settings["no_scalp"],
        "contrasts": settings["contrasts"],
        "move": settings["move"],
        "other_voxel": settings["other-voxel-size"],
        "echoes_apart": settings["echoes_apart"],
    }
    if not settings["cohort"]:
        return session
    given = settings["given"] - {"atrophy"}  # that flag is the loss between visits
    drawn = cohort_settings(seed).items()
    return {"gap": 0} | session | {k: v for k, v in drawn if _FLAGS.get(k, k) not in given}


def _change(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of ``simulate_visits`` that say how a subject's visits differ."""
    voxel, times = settings["later-voxel-size"], _seconds(settings["later-te"] or ())
    return {
        "loss": settings["atrophy"] / 100,
        "widening": settings["widening"] / 100,
        "new_lesion": settings["new-lesion"],
        "later": {name: own for name, own in (("voxel", voxel), ("echo_times", times)) if own},
    }


def _subjects(root: Path, settings: dict[str, Any]) -> Iterator[tuple[str, int]]:
    """Start the dataset, and yield each subject's label and seed. Log each one that is done."""
    from ..simulation.dataset import start_dataset

    start_dataset(root)
    for index in range(settings["subjects"]):
        subject = f"{index + 1:02d}"
        yield subject, settings["seed"] + index
        log.info("Simulated sub-%s in %s.", subject, root)


def _write_heads(root: Path, settings: dict[str, Any]) -> None:
    from ..simulation.cohort import participant_row
    from ..simulation.dataset import write_participants, write_subject, write_visits
    from ..simulation.visits import simulate_session, simulate_visits

    rows = {}
    for subject, seed in _subjects(root, settings):
        session = _session(settings, seed)
        if settings["visits"]:
            visits = simulate_visits(settings["visits"], seed=seed, **_change(settings), **session)
            write_visits(root, subject, visits)
        else:
            visits = [simulate_session(seed=seed, **session)]
            write_subject(root, subject, visits[0])
        if settings["cohort"]:
            rows[subject] = participant_row(session, visits[0][0])
        del visits  # before the next subject's take as much memory again
    if rows:
        write_participants(root, rows)


def _write_paper(root: Path, settings: dict[str, Any]) -> None:
    from ..simulation.dataset import read_anatomy, write_subject
    from ..simulation.paper import gyrus_labels, head_labels, simulate_paper

    given, affine, scalp = None, None, not settings["no_scalp"]
    if settings["labels"]:
        given, affine = read_anatomy(settings["labels"], scalp=scalp)
    elif settings["gyrus"]:
        given = gyrus_labels(settings["gyrus"])
    own = {option.name: settings[option.name] for option in _PAPER}
    for subject, seed in _subjects(root, settings):
        labels = head_labels(seed=seed, lesions=settings["lesions"]) if given is None else given
        write_subject(root, subject, simulate_paper(labels, affine, scalp=scalp, seed=seed, **own))


def _command(args: argparse.Namespace) -> None:
    settings = _settings(args)
    write = _write_paper if settings["paper"] else _write_heads
    write(args.out_dir, settings)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``mrfseg-simulate``, and return its exit code."""
    return run(build_parser(), _command, argv)
