#!/bin/sh
# Run a command in the image with its compiled kernels, as any user and with a read-only root.
set -eu

# Numba and FFCx read only a cache in which they can also write. So each start gets its own, of links to the image's.
TMPDIR=$(mktemp -d 2>/dev/null || mktemp -d -p /dev/shm)
export TMPDIR XDG_CACHE_HOME="$TMPDIR/cache" NUMBA_CACHE_DIR="$TMPDIR/cache/numba" MPLCONFIGDIR="$TMPDIR/cache/matplotlib"
cp --recursive --symbolic-link /opt/fe-fish/compiled "$XDG_CACHE_HOME"

# The kernels are for any processor with AVX2. On an older one, Numba compiles its own.
if grep -qw avx2 /proc/cpuinfo; then
    export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
fi
exec "$@"
