#!/bin/bash
# The cluster tests, as root, in network and mount namespaces of their own: nothing that they start
# can be reached from outside. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/../.."
PYTHON=${PYTHON:-python3}
export PYTHONPATH=$PWD  # test this tree, whichever one the interpreter has installed

if [ "$(id -u)" != 0 ]; then
    exec sudo env PYTHON="$(command -v "$PYTHON")" tests/cluster/run.sh "$@"
fi

missing=()
for need in slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client munged:munge ip:iproute2 \
    openssl:openssl ssh:openssh-client sshd:libwrap0; do
    command -v "${need%:*}" >/dev/null || dpkg -s "${need#*:}" &>/dev/null || missing+=("${need#*:}")
done
if [ ${#missing[@]} -gt 0 ]; then
    apt-get update -q
    DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends "${missing[@]}"
fi

scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT
# Installing the SSH server would start it for the whole machine, so it is only unpacked.
if ! command -v sshd >/dev/null; then
    (cd "$scratch" && apt-get download -q -o APT::Sandbox::User=root openssh-server)
    dpkg --extract "$scratch"/*.deb "$scratch"
    PATH=$PATH:$scratch/usr/sbin
fi
cp /etc/passwd "$scratch"
getent passwd sshd >/dev/null || echo 'sshd:x:65533:65534::/run/sshd:/bin/false' >>"$scratch/passwd"
printf '127.0.0.1 localhost\n127.0.1.1 head\n' >"$scratch/hosts"  # as Debian writes it

# The second address is there because getaddrinfo(AI_ADDRCONFIG) fails with 127.0.0.1 alone.
# A private /run keeps the names of the tests' namespaces, and sshd's folder, off the machine.
VGDIST_TEST_NAMESPACE=1 unshare --net --mount --uts sh -ec '
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo
    hostname head
    mount -t tmpfs tmpfs /run
    mount --bind "$0/passwd" /etc/passwd
    mount --bind "$0/hosts" /etc/hosts
    exec "$@"' "$scratch" "$PYTHON" -m pytest -m cluster tests/cluster "$@"
