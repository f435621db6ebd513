#!/bin/sh
# A Dask cluster started by hand, over TLS.
#   by-hand.sh keys                       once; then copy the folder to every machine
#   by-hand.sh scheduler HOST [PORT]      HOST is the address to listen on
#   by-hand.sh worker tls://HOST:PORT [PROCESSES]
# Whoever has the key can run code on the cluster. KEYS and PYTHON override the defaults below.
set -eu
keys=${KEYS:-$HOME/.vgdist-keys}
python=${PYTHON:-python3}

# Dask's HTTP server admits anybody, so it stays on loopback and has no pages.
export DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES='[]' DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'
# Dask imports from its folder, so that must not be the shared temporary one.
export DASK_TEMPORARY_DIRECTORY="$keys/scratch"

start() {
    umask 077
    part=$1
    shift
    exec "$python" -m "distributed.cli.dask_$part" "$@" --protocol tls \
        --tls-ca-file "$keys/cert.pem" --tls-cert "$keys/cert.pem" --tls-key "$keys/key.pem" \
        --no-dashboard --dashboard-address 127.0.0.1:0
}

case ${1:-} in
keys)
    if [ -e "$keys/key.pem" ]; then
        echo "$keys already has a key. Remove it to make another." >&2
        exit 2
    fi
    umask 077
    mkdir -p "$keys"
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 \
        -subj /CN=vgdist -keyout "$keys/key.pem" -out "$keys/cert.pem"
    ;;
scheduler)
    start scheduler --host "${2:?give the address to listen on}" --port "${3:-8786}"
    ;;
worker)
    count=${3:-$(nproc)}  # first, since nproc obeys OMP_NUM_THREADS
    export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
    start worker "${2:?give the address of the scheduler}" --nworkers "$count" \
        --nthreads 1 --death-timeout 120
    ;;
*)
    sed -n '2,6s/^# //p' "$0" >&2
    exit 2
    ;;
esac
