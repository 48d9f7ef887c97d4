/* The workerd program. */
#include "daemon/daemon.h"
#include "workerd/worker.h"

int main(int argument_count, char **arguments)
{
    static const struct daemon_kind kind = {
        .role = PEER_WORKERD,
        .summary = "Holds a Ringvote node's shard replicas, and votes on transactions.",
        .create_logic = worker_create,
    };

    return daemon_main(&kind, argument_count, arguments);
}
