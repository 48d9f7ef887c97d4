/* Replies to INFO and CLUSTER NODES: what is taken from them is safe to print and to dial. */
#include <ctype.h>

#include "cli/commands/bulk/redis_status.h"
#include "tests/fuzz/target.h"

void fuzz_one(Bytes input, struct arena *arena)
{
    const char *text = fuzz_text(input, arena);
    struct redis_cluster cluster;
    struct error error;

    for (const char *each = redis_info_field(text, "role", arena); *each != '\0'; each++) {
        INVARIANT(isprint((unsigned char)*each));
    }
    if (!redis_cluster_parse(text, &cluster, arena, &error)) {
        return;
    }
    for (size_t i = 0; i < cluster.master_count; i++) {
        const struct redis_master *master = &cluster.masters[i];
        struct address again;

        INVARIANT(master->slot_count <= REDIS_SLOT_COUNT);
        INVARIANT(master->slot_count > 0 || master->is_moving_slots);
        INVARIANT(master->address.host[0] == '\0' ||
                  address_parse(address_format(&master->address).text, &again, &error));
    }
}
