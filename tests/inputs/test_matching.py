"""Which images make up a scan when the contrasts are chosen."""

import json
import logging
import re

import pytest
from inputs.names_only import add, only_scan, scans
from tools import app, write_json

from mrfseg_bids.errors import NoMatchError, UsageError
from mrfseg_bids.inputs.query import parse_filters
from mrfseg_bids.inputs.scan import Scan

ECHOES = "acq-de_PDw acq-de_T2w"


def suggested(message):
    return json.loads(re.search(r"\{.*\}", message)[0])


@pytest.mark.parametrize(
    ("taken", "passed_over"),
    [
        ("T1w", ""),
        ("acq-mprage_T1w", ""),
        ("acq-de_T1w", "T1w acq-mprage_T1w"),
        ("T1w", "acq-fast_T1w"),
        ("acq-mprage_T1w", "acq-de_ce-gd_T1w"),
        ("acq-x_T1w", "acq-x_rec-norm_T1w"),
        ("run-10_T1w", "run-1_T1w run-2_T1w"),
        ("acq-x_run-1_T1w", "acq-x_ce-gd_run-2_T1w"),
        ("echo-1_T1w", "echo-2_T1w echo-3_T1w"),
        ("T1w", "echo-1_T1w echo-2_T1w"),
    ],
)
def test_the_t1w_of_a_double_echo(bids, taken, passed_over):
    add(bids, f"{ECHOES} {taken} {passed_over} part-phase_T1w FLAIR")
    assert scans(bids, "PDw T2w T1w") == {"sub-1_acq-de": f"{ECHOES} {taken}"}
    findings = only_scan(bids, contrasts=("PDw", "T2w", "T1w")).findings
    assert [f"sub-1_{taken}.nii" in finding.message for finding in findings] == (
        [True] if passed_over else []
    )


@pytest.mark.parametrize(
    ("images", "contrasts", "expected"),
    [
        (
            "run-1_T2w run-2_T2w run-3_T2w run-01_T1w run-02_T1w",
            "T2w T1w",
            {f"_run-{n}": f"run-{n}_T2w run-0{min(n, 2)}_T1w" for n in (1, 2, 3)},
        ),
        ("T2w run-1_T1w run-2_T1w", "T1w T2w", {f"_run-{n}": f"run-{n}_T1w T2w" for n in (1, 2)}),
        ("PDw T2w T1w FLAIR", "FLAIR T1w T2w PDw", {"": "FLAIR T1w PDw T2w"}),
        ("PDw T2w T1w", "T2w", {"": "T2w"}),
        ("PDT2 acq-x_FLAIR", "T2w FLAIR", {"": "PDT2 acq-x_FLAIR"}),
        ("echo-1_T2w echo-2_T2w", "PDw", {"": "echo-1_T2w echo-2_T2w"}),
        ("acq-a_PDw acq-b_T2w", "PDw T2w", {"_acq-a": "acq-a_PDw acq-b_T2w"}),
        (f"{ECHOES} T2w", "PDw T2w", {"_acq-de": ECHOES}),
        (f"{ECHOES} T2w T1w", "T1w T2w PDw", {"": f"T1w {ECHOES}"}),
        (
            "ses-a_T2w ses-a_T1w ses-b_T2w ses-b_acq-new_T1w ses-c_FLAIR",
            "T2w T1w",
            {"_ses-a": "ses-a_T2w ses-a_T1w", "_ses-b": "ses-b_T2w ses-b_acq-new_T1w"},
        ),
    ],
)
def test_each_image_of_the_first_contrast_leads_a_scan(bids, images, contrasts, expected):
    add(bids, images)
    assert scans(bids, contrasts) == {f"sub-1{stem}": names for stem, names in expected.items()}


def test_an_image_with_an_agent_serves_if_there_is_no_other_and_is_noted(bids):
    add(bids, "T2w ce-gd_T1w")
    [finding] = only_scan(bids, contrasts=("T2w", "T1w")).findings
    assert "sub-1_ce-gd_T1w.nii has ce-gd" in finding.message


def test_one_echo_of_a_train_is_picked_by_its_time(bids):
    for number, time in enumerate((0.09, 0.01, 0.05, 0.2), start=1):
        add(bids, f"echo-{number}_MESE")
        write_json(bids / f"echo-{number}_MESE.json", {"EchoTime": time})
    for contrast, time in (("PDw", 0.01), ("T2w", 0.09)):
        [source] = only_scan(bids, contrasts=(contrast,)).sources
        assert (source.contrast, source.echo_times) == (contrast, (time,))


def test_where_names_and_times_disagree_both_echoes_are_left_to_be_judged(bids):
    add(bids, "PDw T2w")
    write_json(bids / "PDw.json", {"EchoTime": 0.1})
    write_json(bids / "T2w.json", {"EchoTime": 0.02})
    assert scans(bids, "T2w") == {"sub-1": "PDw T2w"}


@pytest.mark.parametrize(
    "tied", ["acq-a_T1w acq-b_T1w", "acq-a_run-1_T1w acq-b_run-2_T1w", "rec-a_T1w rec-b_T1w"]
)
def test_true_ambiguity_fails_that_scan_with_a_remedy_that_works(bids, tied):
    add(bids, f"T2w {tied}")
    add(bids, "T2w T1w", "sub-2")
    message, other = scans(bids, "T2w T1w").values()
    assert other == "T2w T1w"
    assert all(word in message for word in ("ambiguous", *tied.split()))
    assert scans(bids, "T2w T1w", suggested(message))["sub-1"] == f"T2w {tied.split()[0]}"


@pytest.mark.parametrize("pair", ["acq-b_PDT2", "acq-b_echo-1_T2w acq-b_echo-2_T2w"])
def test_a_lone_echo_cannot_borrow_from_a_pair_that_names_do_not_part(bids, pair):
    add(bids, f"acq-a_PDw {pair}")
    message, whole = scans(bids, "PDw T2w").values()
    assert whole == pair
    assert "sub-1_acq-a_PDw.nii is a lone echo" in message and ".bidsignore" in message
    (bids / ".bidsignore").write_text("*acq-a*")
    assert scans(bids, "PDw T2w") == {"sub-1_acq-b": pair}


def test_a_lacking_contrast_is_never_passed_over_in_silence(bids, caplog):
    for number, images in enumerate(("PDw T2w", "T1w", "T2w T1w", "FLAIR", "PDw T2w T1w")):
        add(bids, images, f"sub-{number}")
    found = scans(bids, "PDw T2w T1w")
    assert {stem: text.partition(" image")[0] for stem, text in found.items()} == {
        "sub-0": "sub-0 has no T1w",
        "sub-1": "sub-1 has no PDw and no T2w",
        "sub-2": "sub-2 has no PDw",
        "sub-4": "PDw T2w T1w",
    }
    assert "No PDw + T2w + T1w scan was found for sub-3." in caplog.text


def test_another_session_lends_an_image_only_if_the_filter_names_it(bids):
    add(bids, "ses-a_T2w ses-b_T1w")
    message = scans(bids, "T2w T1w")["sub-1_ses-a"]
    assert "has no T1w" in message
    for sessions in ([], ["a"]):
        found = scans(bids, "T2w T1w", suggested(message), sessions=sessions)
        assert found == {"sub-1_ses-a": "ses-a_T2w ses-b_T1w"}
    scan = only_scan(bids, queries=parse_filters(suggested(message)), contrasts=("T2w", "T1w"))
    assert [(one.code, one.level) for one in scan.findings] == [("other_session", "warning")]


def test_without_the_flag_other_contrasts_are_mentioned_once(bids, caplog):
    caplog.set_level(logging.INFO)
    for number, images in enumerate(("PDw T2w T1w", "PDw T2w T1w", "T2w FLAIR", "T1w")):
        add(bids, images, f"sub-{number}")
    assert scans(bids) == {"sub-0": "PDw T2w", "sub-1": "PDw T2w", "sub-2": "T2w"}
    unscanned, hint, trap = caplog.messages
    assert unscanned.startswith("No PD/T2 scan was found for sub-3.")
    assert "T1w and FLAIR" in hint and "`--contrasts PDw T2w T1w`" in hint
    assert "sMRIPrep" in trap


def test_a_dataset_of_t1w_alone_is_told_the_flag(bids):
    add(bids, "T1w")
    with pytest.raises(NoMatchError, match="`--contrasts T1w`"):
        scans(bids)
    assert scans(bids, "T1w") == {"sub-1": "T1w"}


def test_a_dry_run_shows_each_choice(bids, out, head, capsys):
    pd, _ = head.add(bids, "sub-1")
    for run in (1, 2):
        pd.with_name(f"sub-1_run-{run}_T1w.nii.gz").symlink_to(pd)
    assert app(bids, out, "--dry-run", "--contrasts", "T2w", "T1w") == 0
    line, choice = capsys.readouterr().out.splitlines()
    assert line.endswith("sub-1_T2w.nii.gz + sub-1_run-2_T1w.nii.gz")
    assert "it is the last run, and not sub-1_run-1_T1w.nii.gz" in choice


@pytest.mark.parametrize(
    ("given", "contrasts", "used"),
    [("flair pd", "", "pd flair"), ("pd t2 t1", "T1w T2w", "t2 t1"), ("pd t1", "T2w", "pd")],
)
def test_loose_files_are_those_of_the_contrasts(given, contrasts, used):
    scan = Scan.from_files(tuple(contrasts.split()), **{name: name for name in given.split()})
    assert [source.path.name for source in scan.sources] == used.split()


def test_a_loose_file_that_is_lacking_is_named():
    with pytest.raises(UsageError, match="--flair"):
        Scan.from_files(("T2w", "FLAIR"), t2="t2.nii")


def test_unit1_serves_as_the_t1w_of_a_session_that_has_no_other(bids):
    add(bids, "ses-a_UNIT1 ses-a_FLAIR ses-b_UNIT1 ses-b_acq-x_T1w ses-b_FLAIR")
    assert scans(bids, "T1w") == {
        "sub-1_ses-a": "ses-a_UNIT1",
        "sub-1_ses-b_acq-x": "ses-b_acq-x_T1w",
    }
    assert scans(bids, "FLAIR T1w")["sub-1_ses-b"] == "ses-b_FLAIR ses-b_acq-x_T1w"
    chosen = scans(bids, "FLAIR T1w", {"t1w": {"suffix": "UNIT1"}})
    assert chosen["sub-1_ses-b"] == "ses-b_FLAIR ses-b_UNIT1"
    assert only_scan(bids, sessions=["a"], contrasts=("T1w",)).sources[0].contrast == "T1w"
    with pytest.raises(NoMatchError, match="--contrasts T1w FLAIR"):
        scans(bids, sessions=["a"])
