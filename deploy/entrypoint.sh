#!/bin/sh
# Starts streamfit with the kernels that were compiled when the image was built.
set -eu
prefix=$(dirname "$0")

cpu_has() {
    for flag; do grep -qw "$flag" /proc/cpuinfo || return 1; done
}

# numba's cache holds for one exact processor model, unless a family is named. On an x86 processor
# older than this family, the kernels are compiled again at each start.
if [ -z "${NUMBA_CPU_NAME:-}" ]; then
    if [ "$(uname -m)" != x86_64 ]; then
        export NUMBA_CPU_NAME=generic
    elif cpu_has avx2 fma bmi2 movbe f16c; then
        export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
    fi
fi

if [ "${1:-}" = --compile-kernels ]; then
    export NUMBA_CACHE_DIR="$prefix/kernels"
    "$prefix/bin/python" -P -c 'from streamfit.engine.warm_up import warm_up; warm_up()'
    exec chmod -R a+rX "$NUMBA_CACHE_DIR"
fi

# numba reads no cache that it cannot write to. /dev/shm is writable even under --read-only.
export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-/dev/shm/streamfit-kernels}"
{ mkdir -p "$NUMBA_CACHE_DIR" && cp -R "$prefix/kernels/." "$NUMBA_CACHE_DIR"; } ||
    echo "streamfit: $NUMBA_CACHE_DIR cannot take the compiled kernels, so the start is slow" >&2
exec "$prefix/bin/streamfit" "$@"
