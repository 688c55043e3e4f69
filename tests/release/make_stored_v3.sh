#!/usr/bin/env bash
# Store parcels, filling, standard space and lesion masks: make_stored_v3.sh EMPTY_DIR ARCHIVE
# Sidecars quote EMPTY_DIR, so give it a plain name. An archive is made once and never again.
set -euo pipefail
archive=$(realpath "$2")
cd "$1"

space=MNI152NLin2009aSym:res-2
mrfseg-simulate study --voxel-size 5 --visits 2 --plaques 15 --new-lesion 4 --move 3 3
printf 'participant_id\tage\nsub-01\t40\n' >study/participants.tsv
mrfseg study study/derivatives/mrfseg participant --longitudinal --parcels --fill-lesions

mrfseg-simulate masked --voxel-size 5 --seed 1 --plaques 15 --contrasts T1w
mkdir masks
python -c '
import nibabel as nib
truth = nib.load("masked/derivatives/reference/sub-01/anat/sub-01_dseg.nii.gz")
mask = nib.Nifti1Image((truth.get_fdata() == 7).astype("uint8"), truth.affine)
mask.to_filename("masks/sub-01_label-lesion_roi.nii.gz")
'
mrfseg masked masked/derivatives/mrfseg participant --contrasts T1w --lesion-masks masks \
    --output-spaces $space
mrfseg-segment -o loose --t1 masked/sub-01/anat/sub-01_T1w.nii.gz --parcels --fill-lesions \
    --lesion-mask masks/sub-01_label-lesion_roi.nii.gz

for dataset in study masked; do
    mrfseg $dataset $dataset/derivatives/mrfseg group
done

# The two warps would take 20 MB, and mrfseg never reads them. Their headers alone are kept.
python -c '
import gzip, pathlib
for path in pathlib.Path().rglob("*_xfm.nii.gz"):
    path.write_bytes(gzip.compress(gzip.decompress(path.read_bytes())[:352], mtime=0))
'
rm -r ./*/derivatives/reference
tar --create --xz --file "$archive" --sort=name --owner=0 --group=0 --numeric-owner \
    --exclude='*.log' --exclude='*.lock' study masked masks loose
