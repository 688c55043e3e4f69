"""What each series becomes, and its name."""

import numpy as np
import pytest
from dicom.archives import AXIAL, CORONAL, Archive
from tools import read_json, snapshot, validation_errors

from benchmarks.comparison.dicom_writer import DIFFUSION, DUAL, FLAIR, PD, T1, T2
from mrfseg_bids.inputs.find import Dataset


def spin(tr, *te, called="", **tags):
    return {"RepetitionTime": tr, "TE": te, "SeriesDescription": called, **tags}


def inverted(tr, te, ti, called=""):
    return spin(tr, te, called=called, InversionTime=ti, ScanningSequence="SE\\IR")


def gradient(tr, te, flip, called="", kind="3D", **tags):
    own = {"ScanningSequence": "GR", "SequenceVariant": "SP", "MRAcquisitionType": kind}
    return spin(tr, *np.atleast_1d(te).tolist(), called=called, FlipAngle=flip, **own | tags)


SEQUENCES = {
    "double echo": (spin(3000, 17, 102), "PDw+T2w"),
    "conventional double echo": (spin(2000, 40, 80), "PDw+T2w"),
    "double echo called FLAIR": (spin(3000, 17, 102, called="FLAIR"), "PDw+T2w"),
    "four echoes": (spin(3000, 20, 60, 105, 160), "PDw+T2w"),
    "two early echoes": (spin(3000, 10, 30), "in doubt"),
    "T2": (spin(4500, 98), "T2w"),
    "T2 called T1": (spin(4500, 98, called="T1 AX"), "T2w"),
    "T2 with GE's TI of 0": (spin(4500, 98, InversionTime=0), "T2w"),
    "3D T2": (spin(3200, 408, MRAcquisitionType="3D"), "T2w"),
    "myelogram": (spin(8000, 900), "none of the four"),
    "PD": (spin(2800, 14), "PDw"),
    "spin-echo T1": (spin(500, 14, called="T2"), "T1w"),
    "between T1 and PD": (spin(1200, 20), "in doubt"),
    "the same, called T1": (spin(1200, 20, called="eT1W_SE"), "T1w"),
    "the same, called PD": (spin(1200, 20, called="pd_tse"), "PDw"),
    "between PD and T2": (spin(3000, 55), "in doubt"),
    "FLAIR": (inverted(9000, 120, 2500, "T2 AX"), "FLAIR"),
    "3D FLAIR": (inverted(4800, 300, 1650), "FLAIR"),
    "FLAIR without a TI": (inverted(9000, 120, None, "t2_tirm_dark-fluid"), "FLAIR"),
    "inversion without a TI": (inverted(9000, 120, None), "in doubt"),
    "FLAIR without an inversion": (spin(9000, 120, called="FLAIR"), "in doubt"),
    "T1 FLAIR": (inverted(2000, 20, 860, "T1 FLAIR"), "T1w"),
    "STIR": (inverted(5000, 60, 150), "nulls fat"),
    "double inversion": (inverted(7500, 310, 3000, "3D DIR"), "double inversion"),
    "MPRAGE": (gradient(2300, 3, 9, InversionTime=900, ScanningSequence="GR\\IR"), "T1w"),
    "BRAVO": (gradient(8, 3, 12, InversionTime=450), "T1w"),
    "TFE": (gradient(8, 3.7, 8, SequenceVariant="MP"), "T1w"),
    "SPGR": (gradient(24, 5, 40), "T1w"),
    "research SPGR": (gradient(24, 5, 40, ScanningSequence="RM"), "T1w"),
    "MP2RAGE's second inversion": (gradient(5000, 3, 5, InversionTime=2500), "not that of"),
    "low flip angle": (gradient(25, 4, 5), "below the Ernst angle"),
    "T2*": (gradient(700, 20, 20), "T2*"),
    "CISS": (gradient(12, 6, 70), "steady-state"),
    "time of flight": (gradient(24, 3.5, 20, "TOF_3D_multi-slab"), "angiogram"),
    "the same, by another name": (gradient(23, 3.5, 18, "s3DI_MC_HR"), "in doubt"),
    "FLASH with its times": (gradient(22, 4.9, 25, "t1_fl3d"), "T1w"),
    "balanced": (gradient(8, 3, 30, SequenceVariant="SS"), "in doubt"),
    "gradient echo called T2": (gradient(24, 5, 40, "T2 3D"), "in doubt"),
    "MPRAGE with a delay for its TI": (gradient(9.7, 4, 10, InversionTime=20), "T1w"),
    "diffusion by its b-value": (T2 | {"DiffusionBValue": 1000.0}, "diffusion"),
    "diffusion by its name": (spin(4000, 90, called="Ax b1000"), "diffusion"),
    "3D scout": (gradient(3.15, 1.37, 8, "AAHead_Scout"), "scout"),
    "field map": (gradient(400, (5.19, 7.65), 60, "PD T2", "2D"), "field map"),
    "one echo of a field map": (gradient(400, 5.19, 60, "", "2D"), "in doubt"),
    "diffusion": (DIFFUSION | {"SeriesDescription": "T2"}, "echo-planar"),
    "trace": (T2 | {"ImageType": "DERIVED\\PRIMARY\\DIFFUSION\\TRACEW"}, "diffusion"),
    "unknown sequence": (T2 | {"ScanningSequence": None}, "in doubt"),
    "no TR": (T2 | {"RepetitionTime": None}, "in doubt"),
    "localizer": (T1 | {"ImageType": "ORIGINAL\\PRIMARY\\LOCALIZER"}, "scout"),
    "phase": (DUAL | {"ImageType": "ORIGINAL\\PRIMARY\\P\\ND"}, "phase"),
    "reformat": (T1 | {"ImageType": "DERIVED\\SECONDARY\\MPR"}, "reformat"),
    "derived": (T1 | {"ImageType": "DERIVED\\SECONDARY"}, "in doubt"),
    "colour": (T1 | {"SamplesPerPixel": 3}, "screenshot"),
    "CT": (T1 | {"Modality": "CT", "SOPClassUID": "1.2.840.10008.5.1.4.1.1.2"}, "not MR but CT"),
    "knee": (DUAL | {"BodyPartExamined": "KNEE"}, "another part"),
    "spine in a study of the head": (T2 | {"SeriesDescription": "C-SPINE T2"}, "another part"),
    "knee by its coil": (
        PD | {"BodyPartExamined": "", "ReceiveCoilName": "Knee_8"},
        "another part",
    ),
    "a study of the head and more": (
        T2 | {"BodyPartExamined": "", "StudyDescription": "IRM CÉRÉBRALE + RACHIS CERVICAL"},
        "T2w",
    ),
    "head and neck coil": (T2 | {"BodyPartExamined": "", "ReceiveCoilName": "HeadNeck_20"}, "T2w"),
}


@pytest.fixture(scope="module")
def decided(tmp_path_factory):
    archive = Archive(tmp_path_factory.mktemp("sequences"))
    for sequence, _ in SEQUENCES.values():
        archive.add(sequence)
    assert archive.run() == 0
    return archive


@pytest.mark.parametrize("name", SEQUENCES)
def test_the_sequence_names_the_contrast(decided, name):
    row, wanted = decided.rows()[list(SEQUENCES).index(name)], SEQUENCES[name][1]
    if wanted in ("PDw+T2w", "PDw", "T2w", "T1w", "FLAIR"):
        assert row["becomes"] == wanted
    else:
        assert (row["becomes"], row["output"]) == ("skip", "n/a")
        assert wanted in row["reason"]


def test_so_many_series_are_valid_and_each_is_a_scan(decided):
    assert validation_errors(decided.bids) == []
    dataset = Dataset(decided.bids)
    scans = [dataset.scan(group) for group in dataset.find()]
    assert sum(len(scan.sources) for scan in scans) == sum(
        name.endswith(("PDw", "T2w")) for name in decided.images()
    )


def test_of_four_echoes_the_first_and_that_nearest_100_ms_are_taken(decided):
    names = decided.rows()[list(SEQUENCES).index("four echoes")]["output"].split()
    sidecars = (next(decided.bids.rglob(name.replace("nii.gz", "json"))) for name in names)
    assert [read_json(path)["EchoTime"] for path in sidecars] == [0.02, 0.105]


def test_few_slices_three_planes_and_thin_slabs_are_left_out(archive):
    archive.add(T1, slices=3)
    planes = [AXIAL, CORONAL, AXIAL[[2, 0, 1, 3]]]
    archive.put([one for plane in planes for one in archive.datasets(T1, None, 9, affine=plane)])
    archive.add(T2, number=10, affine=CORONAL @ np.diag([1, 1, 1 / 3, 1]))
    assert archive.run() == 18
    few, three, thin = archive.column("reason")
    assert "scout" in few and "scout" in three and "a slab of 36 mm" in thin


@pytest.mark.parametrize(
    ("tags", "marked"),
    [
        ({"ContrastBolusAgent": "Dotarem 15 ml"}, True),
        ({"ContrastBolusVolume": 12}, True),
        ({"SeriesDescription": "AX T1 +C"}, True),
        ({"SeriesDescription": "t1_se_tra_post_gd"}, True),
        ({"SeriesDescription": "T1 pre-contrast"}, False),
        ({"SeriesDescription": "T1 + COR"}, False),
        ({"SeriesDescription": "T1 AC-PC post-op"}, False),
        ({"SeriesDescription": "T1 vor KM"}, False),
        ({"SeriesDescription": "T1 POSTGAD non fs"}, True),
        ({"ContrastBolusAgent": "NONE", "ContrastBolusVolume": 0}, False),
    ],
)
def test_an_agent_is_marked(archive, tags, marked):
    archive.add(T1 | tags)
    archive.run()
    assert archive.images() == [f"sub-001_ses-01{'_ce-agent' * marked}_T1w"]


def names(archive):
    return [
        cell.replace("sub-001_ses-01_", "").replace(".nii.gz", "")
        for cell in archive.column("output")
    ]


def test_repeats_are_runs_and_the_best_protocol_needs_no_filter(archive):
    archive.add(T2, affine=CORONAL)
    archive.add(T2)
    for sequence in (DUAL, DUAL, T1, FLAIR, T1 | {"ContrastBolusAgent": "Gd"}):
        archive.add(sequence)
    archive.add(T1, slices=24, affine=CORONAL @ np.diag([1, 1, 5 / 9, 1]))
    assert archive.run() == 0
    assert names(archive) == [
        "acq-cor9mmsingle_T2w",
        "acq-ax9mmsingle_T2w",
        "run-1_PDw run-1_T2w",
        "run-2_PDw run-2_T2w",
        "acq-ax9mm_T1w",
        "FLAIR",
        "ce-agent_T1w",
        "T1w",
    ]
    assert validation_errors(archive.bids) == []
    groups = Dataset(archive.bids).find(contrasts=("PDw", "T2w", "T1w", "FLAIR"))
    assert [group.problem for group in groups] == [None, None]


def test_repeated_echoes_in_series_of_their_own_pair_in_order(archive):
    for sequence in (PD, T2, PD, T2):
        archive.add(sequence)
    archive.run()
    assert names(archive) == ["run-1_PDw", "run-1_T2w", "run-2_PDw", "run-2_T2w"]


def test_a_series_that_gains_its_second_echo_keeps_its_name(archive):
    datasets = archive.datasets()
    archive.put(datasets[:12])
    archive.add(T2, affine=CORONAL)
    archive.run()
    before = names(archive)
    archive.put(datasets[12:])
    archive.run()
    assert names(archive) == [f"{before[0]} {before[0].replace('PDw', 'T2w')}", before[1]]


def test_a_late_echo_and_a_late_repeat_rename_nothing(archive):
    archive.add(T2, number=5)
    archive.add(T1, number=6)
    archive.run()
    before = snapshot(archive.bids / "sub-001")
    archive.add(PD, number=4)
    archive.add(T1, number=3)
    assert archive.run() == 0
    assert names(archive) == ["T2w", "T1w", "run-2_T1w", "PDw"]
    assert before.items() <= snapshot(archive.bids / "sub-001").items()
    assert validation_errors(archive.bids) == []
