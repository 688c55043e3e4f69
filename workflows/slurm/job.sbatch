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
options=(--cleanenv --no-home)
for name in SLURM_CPUS_PER_TASK SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU; do
    options+=(--env "$name=${!name:-0}")
done
# What the dataset's links lead to comes first, since the output may lie within it.
mapfile -t linked <"$run/binds"
for bind in ${linked[@]+"${linked[@]}"} "$bids:$bids"; do
    options+=(--bind "$bind:ro")
done

# Not "run", which has a shell evaluate the arguments again.
contained() {
    "$runtime" exec "${options[@]}" --bind "$out:$out" "$image" "$@"
}

mrfseg() {
    contained mrfseg "$bids" "$out" "$level" "$@"
}

# Of some subjects, those that the container sees with all their sessions.
visible() {
    # shellcheck disable=SC2016
    contained sh -c '
        bids=$1
        shift
        for subject; do
            home=$bids/$subject
            for folder in "$home" "$home"/ses-* "$home"/anat "$home"/ses-*/anat; do
                if [ ! -e "$folder" ] && { [ -L "$folder" ] || [ "$folder" = "$home" ]; }; then
                    echo "error: The container cannot see $folder, so $subject is left out." >&2
                    continue 2
                fi
            done
            echo "$subject"
        done
    ' sh "$bids" "$@"
}

if [[ $level == participant ]]; then
    todo=$run/todo_$(printf %06d "$SLURM_ARRAY_TASK_ID")
    mapfile -t subjects <"$todo"
    names=$(visible "${subjects[@]}")
    mapfile -t seen < <(printf %s "$names")
    code=0
    ((${#seen[@]} == 0)) || mrfseg "$@" --participant-label "${seen[@]}" || code=$?
    # 18 says that none of these subjects has a scan to segment, which is no failure of the dataset.
    ((code == 0 || code == 18)) || exit "$code"
    ((${#seen[@]} == ${#subjects[@]})) || exit 1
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
