#!/bin/bash
# Print what a container must bind to follow a dataset's links, as SOURCE:DESTINATION on each line.
#
#     links.sh /real/path/of/bids
set -euo pipefail

bids=$1
most=100

each() {
    xargs --no-run-if-empty --delimiter='\n' "$@"
}

# The paths that links point to, one step on, as the container will spell them.
follow() {
    paste -d '\n' <(each dirname -- <<<"$1" | each realpath --) <(each readlink -- <<<"$1") |
        awk 'NR % 2 { folder = $0; next } { print(/^\// ? $0 : folder "/" $0) }' |
        each realpath --canonicalize-missing --no-symlinks --
}

# Sorted folders, without those that lie in another or in the dataset.
outermost() {
    sed 's|/*$|/|' | LC_ALL=C sort -u | bids=$bids/ awk '
        index($0, ENVIRON["bids"]) != 1 && (!last || index($0, last) != 1) { print; last = $0 }
    ' | sed 's|\(.\)/$|\1|'
}

# Links to nowhere are for mrfseg to report. Other folders than these it does not read.
links=$(
    cd "$bids"
    find -L . -mindepth 1 -maxdepth 4 -type d ! -name 'sub-*' ! -name 'ses-*' ! -name anat -prune \
        -o ! -type l -xtype l -print | while read -r path; do echo "$bids/${path#./}"; done
) || true
targets=""
while [[ $links ]]; do
    links=$(follow "$links")
    targets+=$links$'\n'
    links=$(while read -r path; do [[ ! -L $path ]] || echo "$path"; done <<<"$links")
done

folders=$(printf %s "$targets" | each dirname -- | outermost)
while (($(wc -l <<<"$folders") > most)); do
    folders=$(each dirname -- <<<"$folders" | outermost)
done

while read -r folder; do
    [[ $folder ]] || continue
    real=$(realpath -m -- "$folder")
    if [[ $folder$real == *[,:]* || $folder =~ ^/(bin|etc|lib|lib64|opt|usr|usr/bin|usr/lib)?$ ]]; then
        echo "error: $bids has links into $folder, which a container cannot bind." >&2
        exit 2
    fi
    echo "$real:$folder"
done <<<"$folders"
