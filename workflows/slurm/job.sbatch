#!/bin/bash
#SBATCH --job-name=mrfseg
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=30
#
# One task of the array, or the group level. submit.sh submits both.
# If your site needs it, add "module load apptainer" here.
set -euo pipefail

image=$1 bids=$2 out=$3 run=$4 level=$5
shift 5

runtime=$(command -v apptainer || command -v singularity) || {
    echo "error: Neither apptainer nor singularity is on the PATH of $(hostname)." >&2
    exit 1
}

# --cleanenv would hide the allocation, from which mrfseg takes its CPUs and memory.
allocation=()
for name in SLURM_CPUS_PER_TASK SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU; do
    allocation+=(--env "$name=${!name:-0}")
done

mrfseg() {
    "$runtime" run --cleanenv --no-home "${allocation[@]}" \
        --bind "$bids:$bids:ro" --bind "$out:$out" "$image" "$bids" "$out" "$level" "$@"
}

if [[ $level == participant ]]; then
    todo=$run/todo_$(printf %06d "$SLURM_ARRAY_TASK_ID")
    mapfile -t subjects <"$todo"
    code=0
    mrfseg "$@" --participant-label "${subjects[@]}" || code=$?
    # 18 says that none of these subjects has a PD/T2 scan, which is no failure of the dataset.
    ((code == 0 || code == 18)) || exit "$code"
    mv "$todo" "${todo%/*}/done_${todo##*_}"
else
    flags=()
    for flag in "$@"; do
        [[ $flag == --no-reports ]] || flags+=("$flag")
    done
    mrfseg ${flags[@]+"${flags[@]}"}
    # A task that failed, was killed or never ran has left its list behind.
    left=$(find "$run" -name 'todo_*' | wc -l)
    if ((left)); then
        echo "error: $left task(s) did not succeed; see the files todo_* and task_*.log in $run." >&2
        exit 1
    fi
fi
