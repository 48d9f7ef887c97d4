#!/bin/sh
# Runs one fuzz target from its seeds. Usage: run.sh PROGRAM LIBFUZZER_OPTION...
# An input that fails is kept beside the program; give it to the program to see the failure again.
set -eu

program=$1
shift
name=$(basename "$program" _fuzz)
seeds="$(dirname "$0")/seeds/$name"

# Some targets write a file for each input, and flush it.
if [ -w /dev/shm ]; then
    export TMPDIR=/dev/shm
fi
TMPDIR=$(mktemp -d)
export TMPDIR
trap 'rm -rf "$TMPDIR"' EXIT

mkdir "$TMPDIR/corpus"
if [ -d "$seeds" ]; then
    cp "$seeds"/* "$TMPDIR/corpus"
fi

if ! "$program" -max_len=1024 -timeout=60 -artifact_prefix="$program-" "$@" "$TMPDIR/corpus" \
    >"$TMPDIR/log" 2>&1; then
    grep -v '^#[0-9]\|NEW_FUNC' "$TMPDIR/log" | tail -n 60
    exit 1
fi
echo "fuzz $name: $(grep '^Done' "$TMPDIR/log")"
