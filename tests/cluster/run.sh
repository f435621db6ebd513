#!/bin/bash
# The cluster tests, as root, in network and mount namespaces of their own: nothing that they start
# can be reached from outside. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/../.."
PYTHON=${PYTHON:-python3}

if [ "$(id -u)" != 0 ]; then
    exec sudo env PYTHON="$(command -v "$PYTHON")" tests/cluster/run.sh "$@"
fi

missing=()
for need in slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client munged:munge ip:iproute2 \
    openssl:openssl ssh:openssh-client; do
    command -v "${need%:*}" >/dev/null || missing+=("${need#*:}")
done
if [ ${#missing[@]} -gt 0 ]; then
    apt-get update -q
    DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${missing[@]}"
fi

# The second address is there because getaddrinfo(AI_ADDRCONFIG) fails with 127.0.0.1 alone.
# A private /run keeps the names of the tests' namespaces, and sshd's folder, off the machine.
VGDIST_TEST_NAMESPACE=1 exec unshare --net --mount sh -ec '
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo
    mount -t tmpfs tmpfs /run
    exec "$@"' - "$PYTHON" -m pytest -m cluster tests/cluster "$@"
