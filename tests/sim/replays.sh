#!/bin/sh
# A seed replays exactly, with or without a trace, and another seed runs differently.
set -eu

sim=$1
previous=
for seed in 1 2 3 4 5; do
    quiet=$("$sim" --seed "$seed")
    traced=$("$sim" --seed "$seed" --trace | tail -n 1)
    if [ "$quiet" != "$traced" ] || [ "${quiet##* }" = "$previous" ]; then
        printf 'seed %s does not replay:\n%s\n%s\n' "$seed" "$quiet" "$traced" >&2
        exit 1
    fi
    previous=${quiet##* }
done
