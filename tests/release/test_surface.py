"""The public surface of releases 0.1.0 to 0.3.0. A later one may add to it, never take away."""

import dataclasses
import importlib
import inspect
from importlib import import_module, metadata

import pytest

from mrfseg_bids import errors, segment
from mrfseg_bids.interfaces import MRFSegment
from mrfseg_bids.workflow import init_subject_wf

OPTIONS = {
    "method": "pv",
    "seed": 0,
    "epsilon": 0.05,
    "alpha": 100.0,
    "beta": 20.0,
    "iterations": 6,
    "sweeps": 1000,
}
SWITCHES = {"align": True, "lesions": True, "regions": False}
SWITCHES |= {"parcels": False, "fill_lesions": False}
SPACES = ["MNI152NLin2009aSym", "MNI152NLin2009aSym:res-2"]
FIT = "--method --seed --epsilon --alpha --beta --iterations --sweeps --model"

#: Each command's flags, by the number of values that they take as argparse spells it.
FLAGS = {
    "mrfseg": {
        0: "--skip-bids-validation --skip_bids_validation --overwrite --no-reports "
        "--reports-only --dry-run",
        None: f"{FIT} --bids-filter-file --nprocs --n_cpus --n-cpus --nthreads --omp-nthreads "
        "--mem-gb --mem_gb -w --work-dir --use-plugin --nipype-plugin-file",
        "+": "--participant-label --participant_label --session-label --session_label",
    },
    "mrfseg-segment": {
        0: "--overwrite --no-reports",
        None: f"{FIT} --pd --t2 --mask -o --output-dir --omp-nthreads --nprocs --threads",
    },
    "mrfseg-train": {None: "--class -o --output", "+": "--pd --t2 --labels"},
    "mrfseg-simulate": {
        0: "--no-scalp --paper",
        None: "--subjects --seed --lesions --noise-percent --field-percent --tr -N --noise "
        "-I --inhomogeneity -S --smoothing --labels -d --gyrus",
        "+": "--voxel-size",
        2: "--te",
    },
}
#: Those that came with 0.2.0.
FURTHER_FLAGS = {
    "mrfseg": {
        0: "--no-align --no-lesions --regions --longitudinal --skip-bids-validator "
        "--skip_bids_validator",
        None: "--mem-mb --mem_mb --mem",
        "+": "--contrasts",
    },
    "mrfseg-segment": {
        0: "--no-align --no-lesions --regions",
        None: "--t1 --flair",
        "+": "--contrasts",
    },
    "mrfseg-train": {0: "--no-align", "+": "--t1 --flair --contrasts"},
    "mrfseg-simulate": {
        0: "--echoes-apart",
        None: "--plaques --mass --cavity --ventricles --visits --atrophy --widening --new-lesion",
        "+": "--contrasts --other-voxel-size --later-voxel-size",
        2: "--move --later-te",
    },
}
#: Those that came with 0.3.0.
LATEST_FLAGS = {
    "mrfseg": {0: "--parcels --fill-lesions", None: "--lesion-masks", "+": "--output-spaces"},
    "mrfseg-segment": {
        0: "--parcels --fill-lesions",
        None: "--lesion-mask --output --out",
        "+": "--output-spaces",
    },
    "mrfseg-train": {},
    "mrfseg-simulate": {0: "--cohort"},
}
RELEASES = FLAGS, FURTHER_FLAGS, LATEST_FLAGS
SHORTEST = {
    "mrfseg": "bids out participant",
    "mrfseg-segment": "--pd pd.nii -o out",
    "mrfseg-train": "--pd pd.nii --labels labels.nii -o model.json",
    "mrfseg-simulate": "out",
}


def parser_of(command):
    [script] = metadata.entry_points(group="console_scripts", name=command)
    return importlib.import_module(script.module).build_parser()


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    parser = parser_of(command)
    found = {(flag, action.nargs) for action in parser._actions for flag in action.option_strings}
    groups = [group for flags in RELEASES for group in flags[command].items()]
    released = {(flag, n) for n, flags in groups for flag in flags.split()}
    released |= {(flag, 0) for flag in ("-h", "--help", "--version", "-v", "--verbose")}
    assert released <= found
    parser.parse_args(SHORTEST[command].split())


@pytest.mark.parametrize("command", ["mrfseg", "mrfseg-segment"])
def test_defaults_and_methods(command):
    parser, words = parser_of(command), SHORTEST[command].split()
    assert OPTIONS.items() <= vars(parser.parse_args(words)).items()
    for method in ("pv", "icm1", "icm2", "sa", "as"):
        assert parser.parse_args([*words, "--method", method]).method == method
    assert list(parser.parse_args([*words, "--output-spaces", *SPACES]).output_spaces) == SPACES


@pytest.mark.parametrize("command", FLAGS)
def test_switches_are_off_and_every_contrast_can_be_chosen(command):
    parser, words = parser_of(command), SHORTEST[command].split()
    defaults, contrasts = vars(parser.parse_args(words)), ["FLAIR", "T1w", "T2w", "PDw"]
    for flag in " ".join(flags[command].get(0, "") for flags in RELEASES).split():
        assert defaults[parser._option_string_actions[flag].dest] is False
    assert defaults["contrasts"] is None
    assert list(parser.parse_args([*words, "--contrasts", *contrasts]).contrasts) == contrasts


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("mrfseg", "bids out group"),
        ("mrfseg-segment", "--flair flair.nii -o out"),
        ("mrfseg-train", "--t1 a.nii b.nii --labels c.nii d.nii -o model.json"),
    ],
)
def test_other_ways_to_call(command, words):
    parser_of(command).parse_args(words.split())


def test_errors_and_their_exit_codes():
    codes = {"Input": 1, "Usage": 2, "NotBIDS": 16, "NoMatch": 18, "Output": 73}
    assert issubclass(errors.MrfsegError, Exception)
    assert issubclass(errors.UsageError, ValueError)
    for name, code in codes.items():
        kind = getattr(errors, f"{name}Error")
        assert issubclass(kind, errors.MrfsegError) and kind.exit_code == code


@pytest.mark.parametrize(
    ("function", "positional", "defaults"),
    [
        (
            segment,
            ["pd", "t2"],
            {"pd": None, "t2": None, "mask": None, "model": None, "threads": None}
            | {"report": True, "overwrite": False, "t1": None, "flair": None, "contrasts": None}
            | {"lesion_mask": None},
        ),
        (
            init_subject_wf,
            ["bids_dir", "output_dir", "subject"],
            {"sessions": (), "bids_filters": None, "model": None, "omp_nthreads": 1}
            | {"reports": True, "overwrite": False, "contrasts": None, "longitudinal": False}
            | {"lesion_masks": None},
        ),
    ],
)
def test_arguments(function, positional, defaults):
    signature = inspect.signature(function)
    assert list(signature.parameters)[: len(positional)] == positional
    assert {name: signature.parameters[name].default for name in defaults} == defaults
    signature.bind(
        **dict.fromkeys([*positional, "output_dir", "output_spaces"]), **OPTIONS, **SWITCHES
    )


def test_attributes_of_the_result():
    result = inspect.signature(segment).return_annotation
    names = {field.name for field in dataclasses.fields(result)} | set(dir(result))
    assert names >= {
        *("dseg", "probseg", "brain_mask", "preproc", "biasfield", "table", "provenance"),
        *("report", "volumes_ml", "warnings", "skipped"),
        *("transforms", "regions", "regions_table", "regions_ml", "findings"),
        *("parcels", "parcels_table", "parcels_ml", "lobes_ml", "lesion_table", "filled"),
        *("spaces", "anat2std_xfm", "std2anat_xfm"),
    }


def test_traits():
    inputs = MRFSegment().inputs.trait_get()
    assert (OPTIONS | {"report": False, "num_threads": 1}).items() <= inputs.items()
    assert (SWITCHES | {"overwrite": False}).items() <= inputs.items()
    assert {"t1_file", "flair_file", "contrasts"} <= inputs.keys()
    assert {"pd_file", "t2_file", "mask_file", "model_file"} <= inputs.keys()
    assert "lesion_mask_file" in inputs and inputs["output_spaces"] == []
    assert MRFSegment(output_spaces=SPACES[1]).inputs.output_spaces == SPACES[1:]
    assert MRFSegment.output_spec().trait_get().keys() >= {
        *("dseg", "gm", "wm", "csf", "nb", "extra_probsegs", "brain_mask", "volumes"),
        *("pd_preproc", "t2_preproc", "pd_biasfield", "t2_biasfield", "provenance", "report"),
        *("lesion", "regions", "regions_table", "pd_transform", "t2_transform"),
        *("t1_preproc", "t1_biasfield", "t1_transform"),
        *("flair_preproc", "flair_biasfield", "flair_transform"),
        *("parcels", "parcels_table", "lesion_table", "anat2std_xfm", "std2anat_xfm"),
        *("pd_filled", "t2_filled", "t1_filled", "flair_filled"),
        *("std_gm", "std_wm", "std_csf", "std_lesion", "std_gm_modulated", "std_wm_modulated"),
        *("std_pd_preproc", "std_t2_preproc", "std_t1_preproc", "std_flair_preproc"),
    }


@pytest.mark.parametrize("flag", ["--c", "--co", "--con"])
@pytest.mark.parametrize(("module", "words"), [("app", "in out group"), ("segment", "-o out")])
def test_contrasts_keeps_its_abbreviations(module, words, flag):
    parser = import_module(f"mrfseg_bids.cli.{module}").build_parser()
    assert parser.parse_args([*words.split(), flag, "T2w", "T1w"]).contrasts == ["T2w", "T1w"]
