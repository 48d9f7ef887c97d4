/* Where the coordinators' status pages are. */
#include "coordinatord/page/others.h"

#include "cluster/peers.h"
#include "net/address.h"
#include "net/http_headers.h"
#include "ring/map.h"

const char *page_own_address(const struct config *config, struct arena *arena)
{
    const char *node_text = config->settings.node.coordinator_address;
    struct address page;
    struct address node;
    struct error ignored;

    if (!address_parse(config->http[PEER_COORDINATORD], &page, &ignored) ||
        !address_parse(node_text, &node, &ignored)) {
        return NULL;
    }
    if (address_is_wildcard(&page)) {
        node.port = page.port;
        page = node;
    }

    const char *text = arena_print(arena, "%s", address_format(&page).text);
    return !http_host_is_loopback(text) || http_host_is_loopback(node_text) ? text : NULL;
}

json_t *page_others_json(const struct cluster_view *cluster)
{
    const struct peers *peers = cluster_view_peers(cluster);
    json_t *pages = json_array();

    for (size_t i = 0; i < peers->count; i++) {
        const struct peer *peer = peers->all[i];
        struct address address;
        struct error ignored;

        if (peer_kind(peer->id) != PEER_COORDINATORD) {
            continue;
        }

        bool is_known =
            peer->page_address != NULL && address_parse(peer->page_address, &address, &ignored);
        json_array_append_new(
            pages, json_pack("{ss ss?}", "node",
                             map_node_name(cluster_view_map(cluster), peer_node(peer->id)),
                             "address", is_known ? peer->page_address : NULL));
    }
    return pages;
}
