"""No run destroys a file that a user has changed, or a result whose content is dropped."""

import hashlib
import os

import pytest
from tools import app, copy_study, load, read_json, save, snapshot, validation_errors, write_json

from mrfseg_bids import segment
from mrfseg_bids.errors import KeptError

ANAT = "sub-01/anat/sub-01"
ASEG = f"{ANAT}_desc-aseg_dseg.nii.gz"


@pytest.fixture(scope="module")
def study(head, tmp_path_factory):
    root = tmp_path_factory.mktemp("edits")
    head.add(root / "bids", "sub-01")
    for level in ("participant", "group"):
        assert (
            app(root / "bids", root / "out", "--regions", "--skip-bids-validation", level=level)
            == 0
        )
    return root


@pytest.fixture
def again(study, bids, out, capfd):
    """A copy of the study; returns a function that runs the app on it and gives what it said."""
    copy_study(study, bids, out)

    def run(*flags, code=0, level="participant"):
        capfd.readouterr()
        assert app(bids, out, *flags, level=level) == code
        return "".join(capfd.readouterr())

    return run


def erase(path, head):
    """Edit a label image in place, and return its bytes."""
    labels = load(path)
    labels[20] = 0
    return save(path, labels, head.affine).read_bytes()


def kept(out):
    return {path.name: path for path in out.glob("sourcedata/edits/*/*")}


def drop(path, annex=True):
    """Replace a file with a link to nowhere, as ``datalad drop`` leaves it."""
    content = path.read_bytes()
    key = f"MD5E-s{len(content)}--{hashlib.md5(content).hexdigest()}" if annex else "absent"
    path.unlink()
    path.symlink_to(f"../../.git/annex/objects/Xx/Yy/{key}/{key}")


def point(path):
    """Replace a file with the pointer that an unlocked file of git-annex leaves."""
    path.write_text(f"/annex/objects/MD5E-s{path.stat().st_size}--0a\n")


def entries(out):
    """What is under each name, also where that is a link to nowhere."""
    links = {str(p): p.readlink() for p in out.rglob("[!.]*") if p.is_symlink()}
    return snapshot(out) | links


def test_the_same_command_leaves_an_edit_where_it_is(again, out, head):
    erase(out / ASEG, head)
    before = snapshot(out)
    for flags in ((), ("--dry-run",)):
        said = again("--regions", *flags)
        assert f"stays in {out / 'sub-01/anat'}, but is not counted" in said
        assert "aseg_dseg.nii.gz." in said and "--corrections" in said and "skip" in said
    assert snapshot(out) == before


@pytest.mark.parametrize(
    "flags", [("--regions", "--overwrite"), ("--regions", "--seed", 1), ("--no-reports",)]
)
def test_a_new_fit_moves_an_edit_aside_and_says_where(again, out, head, flags):
    content = erase(out / ASEG, head)
    foretold = again(*flags, "--dry-run")
    assert "It would move what was changed" in foretold and not kept(out)
    said = again(*flags)
    [path] = kept(out).values()
    assert path.read_bytes() == content and f"moved to {path.parent}: {path.name}." in said
    for text in (foretold, said):
        assert path.name not in text.partition("does not write:")[2].partition("\n")[0]
    assert validation_errors(out) == []


def test_a_change_to_any_file_is_kept_even_at_its_old_size_and_time(again, out):
    paths = [
        p
        for p in (
            *out.glob("sub-01/anat/*"),
            *out.glob("sub-01/figures/*.json"),
            out / "sub-01.html",
        )
        if p.name[0] != "."
    ]
    changed = {}
    for path in paths:
        content, times = bytearray(path.read_bytes()), path.stat()
        place = 4 if path.suffix == ".gz" else content.rindex(b"e")
        content[place] ^= 32
        path.write_bytes(changed.setdefault(path.name, bytes(content)))
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    again("--overwrite", "--no-reports")
    assert {name: path.read_bytes() for name, path in kept(out).items()} == changed


def test_group_says_that_a_changed_file_is_not_counted(again, out, head):
    assert "warning" not in again(level="group")
    erase(out / ASEG, head)
    said = "is not counted: sub-01_desc-aseg_dseg.nii.gz."
    assert said in again(level="group") and said in (out / "group_report.html").read_text()
    assert "is not counted" in again("--reports-only")
    sidecar = out / f"{ANAT}_dseg.json"
    write_json(sidecar, read_json(sidecar) | {"Rater": "A"})
    assert f"{sidecar} was changed since mrfseg wrote it, and is counted" in again(level="group")


def test_changed_tables_and_pages_are_kept(again, out):
    names = ["group_volumes.tsv", "group_report.html", "sub-01.html"]
    for name in names:
        (out / name).write_text((out / name).read_text() + "mine")
    said = again(level="group") + again("--reports-only")
    assert sorted(kept(out)) == sorted(names) and all(name in said for name in names)
    assert all(path.read_text().endswith("mine") for path in kept(out).values())
    assert "warning" not in again(level="group")


def test_tables_from_before_their_checksums_are_kept_once(again, out):
    (out / "logs/group_checksums.json").unlink()
    assert "without a record of its checksum" in again(level="group")
    assert "warning" not in again(level="group")
    assert sorted(kept(out)) == ["group_volumes.json", "group_volumes.tsv"]


def test_group_keeps_its_tables_while_a_sidecar_is_dropped(again, out):
    drop(out / f"{ANAT}_dseg.json")
    before = entries(out)
    assert "The group's tables are kept" in again(level="group", code=73)
    assert entries(out) == before
    assert "The tables go without sub-01" in again("--overwrite", level="group")


def test_group_keeps_its_maps_while_one_of_their_sources_is_dropped(again, out):
    again("--output-spaces", "MNI152NLin2009aSym:res-2")
    again(level="group")
    before = snapshot(out / "tpl-MNI152NLin2009aSym")
    drop(next(out.glob(f"{ANAT}_space-*_label-GM_probseg.nii.gz")))
    assert "earlier maps are kept" in again(level="group")
    assert len(before) == 4 and snapshot(out / "tpl-MNI152NLin2009aSym") == before


def test_a_second_edit_does_not_replace_the_first(again, out):
    for text in ("first", "second"):
        (out / f"{ANAT}_dseg.tsv").write_text(text)
        again("--overwrite")
    texts = [path.read_text() for path in out.glob("sourcedata/edits/*/*")]
    assert sorted(texts) == ["first", "second"]


def test_a_copy_of_the_folder_is_no_edit(again, out):
    for path in out.glob("sub-01/anat/*.[gt]*"):
        os.utime(path, (2e9, 2e9))
    assert "warning" not in again("--regions") + again("--regions", "--overwrite")


@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 10)])
def test_without_a_sidecar_all_that_is_not_written_again_is_kept(again, out, head, harm):
    content = erase(out / ASEG, head)
    harm(out / f"{ANAT}_dseg.json")
    assert "fewer channels" in again("--contrasts", "T2w", code=73)
    assert "without a readable sidecar is moved to" in again("--regions")
    assert kept(out).keys() - {"sub-01_dseg.json"} == {"sub-01_desc-aseg_dseg.nii.gz"}
    assert kept(out)["sub-01_desc-aseg_dseg.nii.gz"].read_bytes() == content


def test_a_result_from_before_checksums_keeps_its_edits_too(again, out, head):
    sidecar, table = out / f"{ANAT}_dseg.json", out / f"{ANAT}_dseg.tsv"
    write_json(
        sidecar, {k: v for k, v in read_json(sidecar).items() if k not in ("Checksums", "Seal")}
    )
    erase(out / ASEG, head)
    table.write_text(table.read_text().replace("GM", "XX"))
    os.utime(table, (2e9, 2e9))
    again("--overwrite")
    assert kept(out).keys() == {"sub-01_desc-aseg_dseg.nii.gz", table.name}


def test_loose_files_keep_their_edits(files, head, out, caplog):
    content = erase(segment(*files, output_dir=out).dseg, head)
    assert segment(*files, output_dir=out).skipped and "is not counted" in caplog.text
    assert not segment(*files, output_dir=out, overwrite=True).skipped
    assert kept(out)["dseg.nii.gz"].read_bytes() == content


@pytest.mark.parametrize("leave", [drop, point])
@pytest.mark.parametrize("flags", [(), ("--contrasts", "T2w")])
def test_a_result_whose_sidecar_is_dropped_stays(again, out, leave, flags):
    leave(out / f"{ANAT}_dseg.json")
    before = entries(out)
    said = again("--regions", *flags, code=73)
    assert "sub-01_dseg.json is a link" in said and "datalad get" in said
    assert entries(out) == before and not list(out.rglob("*_failure.json"))


@pytest.mark.parametrize("leave", [drop, point, lambda path: drop(path, annex=False)])
def test_dropped_images_are_neither_made_again_nor_replaced(again, out, leave):
    for path in (*out.glob(f"{ANAT}*.nii.gz"), out / "sub-01.html"):
        leave(path)
    before = entries(out)
    said = again("--regions")
    assert "1 skipped" in said and "warning" not in said
    assert "would fail" in again("--dry-run", code=1)
    assert "datalad get" in again(code=73)
    assert entries(out) == before


def test_overwrite_keeps_the_link_to_a_dropped_edit(again, out, head):
    erase(out / ASEG, head)
    for path in out.glob(f"{ANAT}*.nii.gz"):
        drop(path)
    content = (out / ASEG).resolve()
    again("--overwrite")
    assert [path.resolve() for path in kept(out).values()] == [content]


def test_a_folder_with_all_its_content_dropped_is_still_ours(again, bids, head, out):
    for path in [path for path in out.rglob("*") if path.is_file()]:
        drop(path)
    before = entries(out)
    head.add(bids, "sub-02")
    assert "1 done, 0 skipped, 1 failed: sub-01" in again(code=73)
    assert entries(out).items() > before.items() and (out / ".bidsignore").is_symlink()
    assert not (out / ".git").exists()


def test_another_programs_dropped_folder_is_not_ours(bids, head, out, capsys):
    head.add(bids, "sub-01")
    for name in ("dataset_description.json", f"{ANAT}_label-GM_probseg.json"):
        drop(write_json(out / name, {}))
    assert app(bids, out, "--overwrite") == 73
    assert "datalad get" in capsys.readouterr().err


def test_dropped_loose_files_are_ours_and_stay(files, out):
    segment(*files, output_dir=out)
    for path in list(out.iterdir()):
        drop(path)
    with pytest.raises(KeptError, match="datalad get"):
        segment(*files, output_dir=out)
    assert not segment(*files, output_dir=out, overwrite=True).skipped


def test_a_skipped_scan_loses_the_hidden_files_of_a_stopped_run(again, out):
    names = [ASEG, "sub-01.html", "sub-01/figures/sub-01_figures.json", "dseg.tsv", "README"]
    for path in (out / name for name in (*names, "sub-02.html")):
        path.with_name(f".{path.name}.0123abcd.partial").write_text("half")
    assert "1 skipped" in again("--regions")
    assert [path.name for path in out.rglob("*.partial")] == [".sub-02.html.0123abcd.partial"]


def test_group_removes_its_own_hidden_files(again, out):
    for path in (out / "group_volumes.tsv", out / "sub-01/figures/sub-01_strip.svg"):
        path.with_name(f".{path.name}.0123abcd.partial").write_text("half")
    again(level="group")
    assert not list(out.rglob("*.partial"))


def test_skipped_loose_files_lose_them_too(files, out):
    segment(*files, output_dir=out)
    for name in ("dseg.nii.gz", "report.html"):
        (out / f".{name}.0123abcd.partial").write_text("half")
    assert segment(*files, output_dir=out).skipped and not list(out.glob("*.partial"))
