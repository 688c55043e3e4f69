#!/usr/bin/env bash
# Store what the installed mrfseg writes for simulated heads: make_stored.sh EMPTY_DIR ARCHIVE
# Sidecars quote EMPTY_DIR, so give it a plain name. An archive is made once and never again.
set -euo pipefail
archive=$(realpath "$2")
cd "$1"

mrfseg-simulate bids --subjects 4 --voxel-size 5 --lesions 12
mrfseg-train -o model.json --pd bids/sub-03/anat/*PDw.nii.gz --t2 bids/sub-03/anat/*T2w.nii.gz \
    --labels bids/derivatives/reference/sub-03/anat/sub-03_dseg.nii.gz
rm -r bids/derivatives/reference bids/sub-02/anat/*PDw*
truncate --size 1000 bids/sub-04/anat/*.nii.gz

out=bids/derivatives/mrfseg
mrfseg bids $out participant --participant-label 01 02
mrfseg bids $out participant --participant-label 03 --model model.json --method icm2
mrfseg bids $out participant --participant-label 04 || true
mrfseg bids $out group
tar --create --xz --file "$archive" --sort=name --owner=0 --group=0 --numeric-owner \
    --exclude='*.log' --exclude='*.lock' bids model.json
