#!/bin/bash
# Run an image under the worst that Singularity offers: a read-only root without a /tmp, a user
# whom the image does not know, no home, no network and no privileges.
#
#     container/confined.sh docker|podman [options of run] IMAGE [arguments]
set -euo pipefail

engine=$1
shift
run=(docker run)
if [[ $engine == podman ]]; then
    # These also let podman work where systemd does not run, and under hybrid cgroups.
    run=(podman --runtime runc --cgroup-manager cgroupfs --events-backend none run
        --ulimit nofile=4096:4096 --ulimit nproc=4096:4096 --passwd=false --read-only-tmpfs=false)
fi
# If the host picks OpenBLAS's routines, the container takes the same, and so rounds as it does.
for name in "${!OPENBLAS_@}"; do
    run+=(--env "$name=${!name}")
done
exec "${run[@]}" --rm --pull never --network none --read-only --cap-drop all \
    --user 54321:54321 --env HOME=/nonexistent "$@"
