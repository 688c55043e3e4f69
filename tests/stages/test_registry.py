"""What must hold for the declarations of all stages, as each new one is added."""

import pkgutil
import subprocess
import sys

import pytest

from mrfseg_bids.core.contrasts import CONTRASTS
from mrfseg_bids.core.spaces import SPACES, TEMPLATE
from mrfseg_bids.derivatives.target import Target
from mrfseg_bids.stages.registry import KEYS, OUTPUTS, STAGES, RunOptions


@pytest.mark.parametrize("stage", STAGES, ids=lambda stage: stage.name)
def test_a_stage_follows_those_that_it_needs_and_names_real_functions(stage):
    assert set(stage.needs) <= {other.name for other in STAGES[: STAGES.index(stage)]}
    functions = [pkgutil.resolve_name(name) for name in (stage.prepare, stage.run) if name]
    assert functions and all(map(callable, functions))


def test_no_two_outputs_share_a_file_or_an_attribute(tmp_path):
    values = {"contrast": CONTRASTS, "first": ["PDw"], "tissue": ["GM"], "space": SPACES}
    files = [Target(tmp_path).name(o, **keys) for o in OUTPUTS for keys in o.each(values)]
    attributes = [(o.has("space"), o.name) for o in OUTPUTS] + [(False, k.attribute) for k in KEYS]
    assert len(set(files)) == len(files) and len(set(attributes)) == len(attributes)


@pytest.mark.parametrize(
    ("options", "further"),
    [
        ({}, []),
        ({"parcels": True}, ["warp", "regions", "parcels"]),
        ({"output_spaces": TEMPLATE, "fill_lesions": True}, ["warp", "filling", "standard"]),
        ({"fill_lesions": True, "method": "icm2"}, []),
    ],
)
def test_options_run_their_stages_and_those_that_they_need(options, further):
    chosen = RunOptions(**options)
    assert [stage.name for stage in chosen.stages()] == ["segmentation", "lesions", *further]
    assert chosen.regions == ("regions" in further)


def test_the_declarations_import_nothing_heavy():
    code = (
        "import sys, mrfseg_bids.stages.registry;"
        "print(*{'numpy', 'msgspec', 'nibabel', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_users_files_of_like_names_are_not_the_scans(tmp_path):
    own = {"sub-01_from-T1w_to-PDw_mode-image_xfm.txt", "sub-01_label-Tumour_probseg.json"}
    others = {
        "sub-01_from-T1w_to-MNI152NLin2009cAsym_mode-image_xfm.nii.gz",
        "sub-01_desc-preproc_bold.nii.gz",
        "sub-01_report.json",
        "sub-01_run-2_dseg.nii.gz",
    }
    assert Target(tmp_path, "sub-01").owned(own | others) == own
