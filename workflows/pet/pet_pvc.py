"""GM and WM means of PET images, corrected for partial volume: MRFSegment in a Nipype pipeline.

Each subject needs anat/sub-X_PDw.nii.gz, anat/sub-X_T2w.nii.gz and a 3D pet/sub-X_pet.nii.gz
that is already registered to them. The PET image keeps its own grid.
"""

import argparse
from pathlib import Path

from mrfseg_bids.interfaces import MRFSegment  # first: it turns off Nipype's online check

# isort: split
from nipype import Function, IdentityInterface, JoinNode, Node, SelectFiles, Workflow


def tissue_means(subject, pet, gm, wm, csf, nb, fwhm, lesion=None):
    """Fit the PET image as a sum of the tissue fractions, blurred as the scanner blurs.

    The weights are the tissues' true activities. Nipype runs this from its source, so the imports
    are inside.
    """
    import nibabel as nib
    import numpy as np
    from nibabel.processing import resample_from_to, smooth_image

    image = nib.load(pet)
    activity = image.get_fdata()
    maps = [nib.load(path) for path in (gm, wm, csf, nb, lesion) if path]
    maps = [nib.Nifti1Image(each.get_fdata(), each.affine) for each in maps]

    def on_pet_grid(each):
        return resample_from_to(each, image, order=1).get_fdata()

    blurred = np.stack([on_pet_grid(smooth_image(each, fwhm)) for each in maps], axis=-1)
    brain = blurred[..., :3].sum(axis=-1) > 0.5
    corrected, *_ = np.linalg.lstsq(blurred[brain], activity[brain])

    row = {"participant_id": f"sub-{subject}"}
    for index, name in enumerate(("GM", "WM")):
        row[f"{name}_uncorrected"] = float(activity[on_pet_grid(maps[index]) > 0.5].mean())
        row[f"{name}_corrected"] = float(corrected[index])
    return row


def write_table(rows, path):
    import csv
    from pathlib import Path

    with Path(path).open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return path


def init_pet_wf(bids_dir: Path, out_dir: Path, subjects: list[str], fwhm: float) -> Workflow:
    """select -> segment -> means for each subject, and one table of all."""
    templates = {
        "pd": "sub-{subject}/anat/sub-{subject}_PDw.nii.gz",
        "t2": "sub-{subject}/anat/sub-{subject}_T2w.nii.gz",
        "pet": "sub-{subject}/pet/sub-{subject}_pet.nii.gz",
    }
    people = Node(IdentityInterface(["subject"]), name="people", iterables=("subject", subjects))
    select = Node(SelectFiles(templates, base_directory=bids_dir.resolve()), name="select")
    segment = Node(MRFSegment(), name="segment", mem_gb=1)
    means = Node(Function(function=tissue_means, output_names="row"), name="means", mem_gb=1)
    means.inputs.fwhm = fwhm
    table = JoinNode(
        Function(function=write_table), joinsource=people, joinfield="rows", name="table"
    )
    table.inputs.path = str(out_dir.resolve() / "pet_means.tsv")
    table.overwrite = True  # the table is outside the working folder, where the cache cannot see

    workflow = Workflow(name="pet_wf", base_dir=str(out_dir.resolve()))
    workflow.config["execution"]["crashdump_dir"] = workflow.base_dir
    workflow.connect(
        [
            (people, select, [("subject", "subject")]),
            (people, means, [("subject", "subject")]),
            (select, segment, [("pd", "pd_file"), ("t2", "t2_file")]),
            (select, means, [("pet", "pet")]),
            (segment, means, [(tissue, tissue) for tissue in ("gm", "wm", "csf", "nb", "lesion")]),
            (means, table, [("row", "rows")]),
        ]
    )
    return workflow


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bids_dir", type=Path)
    parser.add_argument("out_dir", type=Path, help="gets pet_means.tsv and Nipype's working files")
    parser.add_argument("--fwhm", type=float, default=6, help="the PET's resolution in mm (6)")
    parser.add_argument("--nprocs", type=int, default=2, help="processes at once (2)")
    args = parser.parse_args()
    subjects = sorted(p.parent.name.removeprefix("sub-") for p in args.bids_dir.glob("sub-*/pet"))
    if not subjects:
        parser.error(f"{args.bids_dir} holds no folder sub-*/pet.")
    workflow = init_pet_wf(args.bids_dir, args.out_dir, subjects, args.fwhm)
    workflow.run("MultiProc", {"n_procs": args.nprocs})
    print((args.out_dir / "pet_means.tsv").read_text(), end="")


if __name__ == "__main__":
    main()
