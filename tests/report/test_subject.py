import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from report.folders import add_failure, add_scan, flagged, provenance, with_t1
from report.truth import one_echo

from mrfseg_bids.core.options import METHODS
from mrfseg_bids.core.spaces import SPACES
from mrfseg_bids.derivatives.layout import figures_path
from mrfseg_bids.report.figures.scan import draw_figures
from mrfseg_bids.report.subject.page import write_scan_report, write_subject_report
from mrfseg_bids.report.subject.paragraph import methods_paragraph
from mrfseg_bids.stages.registry import RunOptions


def report(out, label="01"):
    return write_subject_report(out, label).read_text(encoding="utf-8")


def test_one_report_holds_all_sessions_and_runs_with_warnings_on_top(tmp_path, figures):
    names = ["sub-01_ses-a_run-2", "sub-01_ses-a_run-10", "sub-01_ses-b+c"]
    add_scan(tmp_path, names[2], figures, quality=flagged("Far too noisy."))
    report(tmp_path)
    for name in [*names[:2], "sub-010"]:
        add_scan(tmp_path, name, figures)
    add_failure(tmp_path, "sub-01_ses-d", "The file is truncated.")
    page = report(tmp_path)
    assert re.findall(r'<section class="scan" id="(.*?)"', page) == names
    assert page.count('class="overlay"') == 3 * 18
    top = page[: page.index("<section")]
    assert top.index("The file is truncated.") < top.index("Far too noisy.") < top.index("nothing")


def test_a_result_beside_a_failure_is_marked_as_earlier(tmp_path):
    add_scan(tmp_path, "sub-01")
    add_failure(tmp_path, "sub-01", "The link was not fetched.")
    page = report(tmp_path)
    assert "from an earlier one" in page
    assert "nothing implausible" not in page


@pytest.mark.parametrize("content", [None, "", '{"Planes": []}'])
def test_missing_or_damaged_pictures_leave_the_rest(tmp_path, figures, content):
    path = figures_path(add_scan(tmp_path, "sub-01", figures))
    path.unlink() if content is None else path.write_text(content)
    page = report(tmp_path)
    assert "--reports-only" in page
    assert "700 ml" in page


def test_a_loose_scan_with_one_echo(tmp_path, truth):
    volume, result = one_echo(*truth, 0)
    figures = draw_figures(volume, result.labels, result.gain)
    content = provenance(echoes=1, Convergence=[0.0], Warnings=["Only one echo was found."])
    page = write_scan_report(tmp_path / "report.html", "pd.nii", content, figures).read_text()
    assert "Only one echo was found." in page
    assert "Density of voxels" in page
    assert "T2w" not in re.sub('"data:.*?"', "", page)


@pytest.mark.parametrize("method", METHODS)
def test_the_methods_paragraph_states_the_parameters_in_effect(method):
    options = RunOptions(method=method, seed=11, epsilon=0.7, alpha=33, iterations=9, sweeps=250)
    paragraph, references = methods_paragraph(
        provenance(Method=method, Parameters=options.in_effect())
    )
    stated = {
        "seed": "random seed 11",
        "epsilon": "epsilon = 0.7",
        "alpha": "alpha = 33",
        "iterations": "9 iterations",
        "sweeps": "250 sweeps",
    }
    for name, words in stated.items():
        assert (words in paragraph) == (name in options.in_effect())
    assert "TE = 20 and 120 ms" in paragraph
    assert "mrfseg 0.1.0" in paragraph
    assert [r.split()[0] for r in references] == [
        author for author in ("Held", "Wells", "Fonov") if f"{author} et al" in paragraph
    ]
    assert references[0].startswith("Held K")


def test_the_methods_paragraph_follows_the_model_the_mask_and_the_field_of_view():
    source = {"Source": "file", "SHA256": ""}
    paragraph, _ = methods_paragraph(
        provenance(
            echoes=1,
            lesion="Lesion",
            quality={"BrainCut": True},
            Method="icm1",
            Model=source,
            Mask=source,
            MapKind="posteriors",
        )
    )
    for words in ("lesion", "labelled training", "mask", "posterior", "volumes are partial"):
        assert words in paragraph
    assert "atlas" not in paragraph
    assert "T2" not in paragraph


def test_the_methods_paragraph_tells_of_alignment_lesions_and_regions_only_if_done():
    figures = {"Volume": 10, "Count": 4, "PeriventricularShare": 0.75, "DeepShare": 0.25}
    paragraph, references = methods_paragraph(
        provenance(
            **with_t1(),
            lesion="Lesion",
            quality={"Lesions": figures},
            Parameters=RunOptions(regions=True).in_effect(),
            Regions={},
        )
    )
    plain, _ = methods_paragraph(provenance())
    for words in ("T1-weighted image was first aligned", "abnormal signal", "10 mm", "Desikan"):
        assert words in paragraph
        assert words not in plain
    assert "resampled" not in paragraph
    assert "True" not in paragraph
    assert [text.split()[0] for text in references[-2:]] == ["Cammoun", "Desikan"]


def test_the_methods_paragraph_gives_both_meanings_of_periventricular():
    figures = {"Volume": 10, "Count": 1, "PeriventricularShare": 0.75, "DeepShare": 0.25}
    figures["Places"] = {"deep": {"Count": 1, "Volume": 1}}
    paragraph, _ = methods_paragraph(provenance(lesion="Lesion", quality={"Lesions": figures}))
    assert "26-connected components of at least 0.014 ml" in paragraph
    assert "periventricular if it came within about 2 mm of a lateral ventricle" in paragraph
    assert "the share of lesion voxels within 10 mm of a lateral ventricle" in paragraph


@pytest.mark.parametrize("mask", [None, {"Source": "file", "SHA256": ""}])
def test_the_methods_paragraph_fills_a_rim_only_around_the_fits_own_lesions(mask):
    own = {"Parameters": RunOptions(fill_lesions=True).in_effect(), "LesionMask": mask}
    figures = {"Volume": 10, "Count": 1, "PeriventricularShare": None, "DeepShare": None}
    paragraph, _ = methods_paragraph(provenance(lesion="L", quality={"Lesions": figures}, **own))
    assert "In the filled images" in paragraph
    assert ("a rim of one voxel" in paragraph) != ("from a mask supplied" in paragraph)
    assert ("a rim of one voxel" in paragraph) == (mask is None)


@pytest.mark.parametrize(
    ("scaling", "words"),
    [({"Skull": True}, "calibrated on the skull"), ({"Scale": 1.002}, "no skull could be used")],
)
def test_the_methods_paragraph_tells_what_enters_the_change_between_visits(scaling, words):
    comparison = {"Visits": ["a", "b"], "Covered": 1, "NewLesions": [], "Regions": {}, **scaling}
    comparison["ToCommon"] = [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    comparison["Volumes"] = {"GM": 700, "WM": 500, "CSF": 300}
    visits = [{"Name": name, "Digest": ""} for name in "ab"]
    paragraph, _ = methods_paragraph(provenance(Visits=visits, Comparison=comparison))
    assert "2 visits" in paragraph and words in paragraph
    assert "an affine map followed by a smooth nonlinear warp" in paragraph
    assert "rigid" not in paragraph


def test_the_methods_paragraph_names_the_standard_space_and_its_voxels():
    spaces = RunOptions(output_spaces=list(SPACES)).in_effect()
    paragraph, _ = methods_paragraph(provenance(Parameters=spaces))
    assert "MNI152NLin2009aSym template" in paragraph and "voxels of 1 and 2 mm" in paragraph
    assert "output_spaces" not in paragraph


def test_pictures_that_the_release_stored_still_show(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "release/stored-v1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    for label in ("01", "02", "03"):
        assert report(tmp_path / "bids/derivatives/mrfseg", label).count('class="overlay"') == 18


def test_the_reports_import_nothing_heavy():
    code = (
        "import sys, mrfseg_bids.report.figures.scan;"
        "import mrfseg_bids.report.group.page, mrfseg_bids.report.subject.page;"
        "import mrfseg_bids.quality.assess;"
        "print(*{'matplotlib', 'nilearn', 'nipype', 'numba', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
