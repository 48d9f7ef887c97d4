#!/bin/bash
# Starts or reopens a local cluster, and shows a put, a get and a transfer across two shards.
# Usage: demo.sh RINGVOTE [OPTION of `local up`]...
set -eu -o pipefail

ringvote=$1
shift
export RINGVOTE_PROFILE=none

show() {
    local word line="\$ ringvote"
    for word in "$@"; do
        [[ $word == *" "* ]] && word="'$word'"
        line+=" $word"
    done
    printf '\n%s\n' "$line"
    "$ringvote" "$@" | awk 1
}

show local up "$@"

RINGVOTE_SERVERS=$("$ringvote" local ps | awk '$1 ~ /\.kvd$/ { print $4 }' | paste -s -d ,)
export RINGVOTE_SERVERS
first_server=${RINGVOTE_SERVERS%%,*}
page=$("$ringvote" local up | sed -n 's/^Its status page is at //p')

show put greeting 'hello, ring'
show get greeting
show locate alice
show locate bob
show txn 'put alice 100' 'put bob 0'
show txn --trace 'add alice -50 min 0' 'add bob 50'

cat <<END

The cluster is still running. To use it:
  export PATH="$(realpath "$(dirname "$ringvote")"):\$PATH"
  export RINGVOTE_PROFILE=none RINGVOTE_SERVERS=$RINGVOTE_SERVERS
  ringvote status
  ringvote local kill n2; ringvote get alice; ringvote local start n2
  redis-cli -p ${first_server##*:} get bob
${page:+To watch it heal meanwhile, open $page
}To stop it and keep the data:
  ringvote local down
END
