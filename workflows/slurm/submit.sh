#!/bin/bash
# Segment a BIDS dataset as a Slurm job array of containers, then run the group level.
set -euo pipefail

usage() {
    cat <<'END'
usage: submit.sh [--wait] [--per-task N] IMAGE.sif BIDS_DIR OUT_DIR [flags of mrfseg]

  --wait        return when the group level ends: 0 if every task succeeded, else not 0
  --per-task N  subjects in each task (default: 20, or more to keep within 1,000 tasks)

Slurm's own variables choose the rest, such as SBATCH_PARTITION, SBATCH_ACCOUNT,
SBATCH_TIMELIMIT and SBATCH_MEM_PER_NODE. It prints the two job IDs.
END
}

fail() {
    echo "error: $2" >&2
    exit "$1"
}

wait=() per_task=""
while [[ ${1:-} == -* ]]; do
    case $1 in
        --wait) wait=(--wait) ;;
        --per-task)
            [[ ${2:-} =~ ^[1-9][0-9]*$ ]] || fail 2 "--per-task needs a whole number above 0."
            per_task=$2
            shift
            ;;
        -h | --help) usage && exit ;;
        *) usage >&2 && exit 2 ;;
    esac
    shift
done
(($# >= 3)) || { usage >&2 && exit 2; }
image=$(realpath -m -- "$1") bids=$(realpath -m -- "$2") out=$(realpath -m -- "$3")
shift 3

[[ -e $image ]] || fail 2 "$image does not exist."
[[ -d $bids ]] || fail 16 "$bids is not a folder."
[[ $out != "$bids" ]] || fail 2 "$out is the dataset itself; choose another output folder."
[[ $bids$out != *[,:]* ]] || fail 2 "A container cannot bind a path with a comma or a colon."
[[ " $*" != *" --participant"* ]] || fail 2 "The array sets --participant-label itself."
[[ " $*" != *" --dry-run"* ]] || fail 2 "--dry-run needs no cluster; run the image itself with it."

# A link to nowhere counts, so that its task fails.
mapfile -t subjects < <(
    find -L "$bids" -maxdepth 1 -mindepth 1 -name 'sub-*' \( -type d -o -type l ! -name '*.*' \) \
        -printf '%f\n' | sort
)
count=${#subjects[@]}
((count)) || fail 18 "$bids holds no subject."
# Slurm's default MaxArraySize allows 1,001 tasks.
per_task=${per_task:-$((count > 20000 ? (count + 999) / 1000 : 20))}
tasks=$(((count + per_task - 1) / per_task))

here=$(dirname "$(realpath "$0")")
binds=$("$here/links.sh" "$bids")

# The tasks read their subjects from here, so a dataset that grows meanwhile cannot shift them.
mkdir -p "$out/logs" || fail 73 "$out cannot be written."
run=$(mktemp -d "$out/logs/slurm_$(date +%Y%m%d-%H%M%S)_XXXX")
chmod --reference="$out/logs" "$run"
printf '%s\n' "${subjects[@]}" | split --lines="$per_task" --numeric-suffixes --suffix-length=6 - "$run/todo_"
printf %s "$binds" >"$run/binds"

submit() {
    sbatch --parsable "$@" | cut -d ';' -f 1
}
job=("$here/job.sbatch" "$image" "$bids" "$out" "$run")
logs=${run//%/%%}
array=$(submit --array="0-$((tasks - 1))" --output="$logs/task_%a.log" "${job[@]}" participant "$@")
echo "$array"
echo "Submitted $count subject(s) in $tasks task(s). The logs are in $run." >&2
# With afterany the group level also runs after a failure, and lists it.
submit ${wait[@]+"${wait[@]}"} --dependency="afterany:$array" --job-name=mrfseg-group \
    --output="$logs/group.log" "${job[@]}" group "$@"
