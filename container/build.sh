#!/bin/bash
# Build the Dockerfile and print the engine that holds the image: docker or podman.
#
#     container/build.sh [TAG]
#
# Docker is used where its daemon answers. Otherwise buildah builds on a Debian base that is made
# here from the host's apt sources, so no image registry is needed; that takes root.
set -euo pipefail

tag=${1:-mrfseg}
base=localhost/mrfseg-base:bookworm
cd "$(dirname "$0")/.."

make_base() (
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    sources=/etc/apt/sources.list.d/debian.sources
    [[ -f $sources ]] || sources=/etc/apt/sources.list
    # Like the official Python image, the base has no bytecode for the standard library.
    # shellcheck disable=SC2016
    mmdebstrap --quiet --variant=apt --include=python3,python3-venv,ca-certificates \
        --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
        --customize-hook='rm -f "$1"/etc/apt/sources.list "$1"/etc/apt/sources.list.d/*' \
        --customize-hook='find "$1"/usr -name "*.pyc" -delete' \
        bookworm "$scratch/base.tar" "$sources"
    container=$(buildah from scratch)
    trap 'rm -rf "$scratch"; buildah rm "$container"' EXIT
    buildah add --quiet "$container" "$scratch/base.tar" /
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit --quiet "$container" "$base"
)

options=(--tag "$tag" --build-arg "REVISION=$(git rev-parse HEAD 2>/dev/null || true)")
# Behind a proxy that inspects TLS, pip needs the host's certificates.
certificates=${PIP_CERT:-/etc/ssl/certs/ca-certificates.crt}
[[ ! -f $certificates ]] || options+=(--secret "id=ca,src=$certificates")

if docker info >/dev/null 2>&1; then
    DOCKER_BUILDKIT=1 docker build "${options[@]}" . >&2
    echo docker
else
    buildah inspect --type image "$base" >/dev/null 2>&1 || make_base >&2
    buildah build --layers --force-rm --pull-never --isolation chroot --network host \
        --format docker --build-arg "BASE_IMAGE=$base" "${options[@]}" . >&2
    echo podman
fi
