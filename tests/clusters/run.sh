#!/usr/bin/env bash
# Install the servers, and run this folder's tests on hosts of their own. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/../.."

fail() { echo "error: $1" >&2; exit 2; }
[ "$(id -u)" = 0 ] || fail "these tests make network namespaces, so run them as root"

install_servers() (
  command -v apt-get >/dev/null || fail "install SLURM, munge, OpenSSH's server and iproute2"
  # Debian would start each server for the whole machine.
  if [ ! -e /usr/sbin/policy-rc.d ]; then
    trap 'rm /usr/sbin/policy-rc.d' EXIT
    printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
    chmod +x /usr/sbin/policy-rc.d
  fi
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    slurm-wlm munge openssh-server iproute2 >/dev/null
)

export PATH=$PWD/.venv/bin:$PATH:/usr/sbin:$PWD/.venv/seaweedfs/bin
for program in slurmctld slurmd sbatch munged sshd ip; do
  command -v $program >/dev/null || install_servers
done
if ! command -v weed >/dev/null; then
  command -v micromamba >/dev/null || fail "install micromamba, or put SeaweedFS's weed on the PATH"
  micromamba create --quiet --yes --prefix "$PWD/.venv/seaweedfs" --channel conda-forge seaweedfs
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# No packet leaves these namespaces, and every process and host in them ends with pytest.
SWEEP_OWN_NAMESPACES=1 unshare --net --mount --uts --pid --mount-proc --fork --kill-child \
  bash -c 'pytest "$@"; exit' - tests/clusters --basetemp "$scratch/tests" "$@"
