"""A dataset's .bidsignore, and the other remedies for a stray file."""

import random
import re
import shutil
import subprocess
from itertools import product

import pytest
from inputs.names_only import add, only_scan, scans

from mrfseg_bids.errors import InputError, NoMatchError
from mrfseg_bids.inputs.ignore import read_bidsignore

GOOD = {"sub-1": "PDw T2w"}


@pytest.mark.parametrize(
    "rules",
    [
        b"*desc-old*",
        b"**/*_DESC-old_T2w.nii\n",
        b"/sub-1/anat/sub-1_desc-old_T2w.nii",
        b"# T2w\n*T2w*\n!sub-1_T2w.*\n",
        b"\xef\xbb\xbf*desc-*  \r\n\r\n",
        b"!\nbad\\\n*desc-*",
        "*desc-*\r\n".encode("utf-16"),
    ],
)
def test_an_ignored_file_does_not_fail_the_pair_beside_it(bids, rules):
    add(bids, "PDw T2w desc-old_T2w")
    (bids / ".bidsignore").write_bytes(rules)
    assert scans(bids) == GOOD


def test_each_remedy_for_a_stray_file_works(bids):
    add(bids, "PDw T2w desc-old_T2w")
    message = scans(bids)["sub-1"]
    assert ".bidsignore" in message and "--skip-bids-validation" in message
    assert scans(bids, validate=False) == GOOD
    assert scans(bids, "", {"desc": None}) == GOOD


def test_nothing_in_an_ignored_folder_is_taken_back(bids):
    add(bids, "ses-a_T2w ses-old_T2w")
    (bids / "sub-1/ses-gone").symlink_to("absent")
    (bids / ".bidsignore").write_text("ses-old/\nses-gone\n!*_T2w.nii\n")
    assert scans(bids) == {"sub-1_ses-a": "ses-a_T2w"}


def test_an_ignored_sidecar_is_not_read(bids):
    add(bids, "PDw T2w")
    (bids / "T2w.json").write_text("{")
    (bids / ".bidsignore").write_text("/T2w.json")
    assert scans(bids) == GOOD


def test_what_is_lost_to_it_is_said(bids):
    add(bids, "PD T2w")
    (bids / ".bidsignore").write_text("*_PD.*")
    [finding] = only_scan(bids).findings
    assert (finding.code, finding.level) == ("echo_ignored", "warning")
    (bids / ".bidsignore").write_text("anat")
    with pytest.raises(NoMatchError, match=r"outside \.bidsignore"):
        scans(bids)


@pytest.mark.parametrize(
    "line",
    [
        "********** old scans **********",
        "*?" * 40 + "x",
        "**/" * 200 + "x",
        "*[a-z0-9_-]" * 12 + "!",
        "[z-a]",
        "sub-[9-0]*",
        "[" * 4000,
        "[[:alpha:]",
        "(sub|ses)+\\",
    ],
    ids=range(9),
)
def test_an_odd_line_hides_nothing_and_the_next_still_counts(bids, line):
    stem = "acq-" + "long" * 10
    add(bids, f"{stem}_T2w desc-old_T2w")
    (bids / ".bidsignore").write_text(f"{line}\n*desc-old*")
    assert scans(bids) == {f"sub-1_{stem}": f"{stem}_T2w"}


def test_an_endless_line_is_refused_by_its_number(bids):
    (bids / ".bidsignore").write_text("old\n" + "*a" * 3000)
    with pytest.raises(InputError, match=r"\.bidsignore, line 2, is over the limit"):
        read_bidsignore(bids)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_random_patterns_hide_what_git_hides(tmp_path):
    rng = random.Random(0)
    tokens = [*"aab**?//", "**/", "/**", "[ab]", "[!a]", "[^b]", "[a-c]", "[]a]", "\\*", "\\a", "["]
    names = ["a", "b", "ab", "*"]
    paths = ["/".join(parts) for n in (1, 2, 3) for parts in product(names, repeat=n)]
    subprocess.run(["git", "init", "-q", tmp_path], check=True)
    hidden = 0
    for _ in range(150):
        lines = [sign + "".join(rng.choices(tokens, k=rng.randint(1, 4))) for sign in ("", "", "!")]
        # Against its manual, git lets stars after plain letters span folders, and a set hold "/".
        text = "\n".join(line for line in lines if not re.search(r"[^/!*]\*\*|\[[^]]*/", line))
        for name in (".gitignore", ".bidsignore"):
            (tmp_path / name).write_text(text)
        command = ["git", "-c", "core.excludesFile=", "check-ignore", "--no-index", "--stdin"]
        git = subprocess.run(
            command, cwd=tmp_path, input="\n".join(paths), stdout=subprocess.PIPE, text=True
        )
        is_ignored = read_bidsignore(tmp_path)
        assert [path for path in paths if is_ignored(tmp_path / path)] == git.stdout.split(), text
        hidden += len(git.stdout.split())
    assert hidden > 1000
