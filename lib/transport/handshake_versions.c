/* The part of the handshake between daemons that is about their versions. */
#include "transport/handshake_versions.h"

#include <stdio.h>

#include "cluster/peer.h"
#include "proto/version.h"

static uint32_t newest_of(const Hello *hello)
{
    return (uint32_t)max_u64(hello->protocol_version, hello->newest_version);
}

static uint32_t oldest_of(const Hello *hello)
{
    return (uint32_t)max_u64(hello->protocol_version, hello->cluster_version);
}

static const char *role_of(const Hello *hello)
{
    return peer_kind_name((enum peer_kind)hello->role);
}

void handshake_explain_first_version(const char *daemon_name, struct error *reason)
{
    error_set(reason,
              "%s still runs Ringvote 1, which cannot work with later releases. No data is lost: "
              "upgrade that node too, as \"Upgrading from 1.0.0\" in the runbook describes",
              daemon_name);
}

static bool check_new_enough(const Hello *older, const Hello *newer, struct error *reason)
{
    if (newest_of(older) >= oldest_of(newer)) {
        return true;
    }
    if (newest_of(older) == VERSION_FIRST) {
        char name[NAME_MAX_BYTES + sizeof(".coordinatord")];

        snprintf(name, sizeof(name), "%.63s.%s", older->node_name, role_of(older));
        handshake_explain_first_version(name, reason);
        return false;
    }
    return error_set(reason,
                     "%.63s.%s supports only version %u, but %.63s.%s needs version %u or later; "
                     "install a newer release on %.63s",
                     older->node_name, role_of(older), newest_of(older), newer->node_name,
                     role_of(newer), oldest_of(newer), older->node_name);
}

bool handshake_versions_match(const Hello *ours, const Hello *theirs, struct error *reason)
{
    return check_new_enough(theirs, ours, reason) && check_new_enough(ours, theirs, reason);
}

bool handshake_refusal_is_of_first_version(const Refusal *refusal)
{
    return strstr(refusal->message, " is newer than version 1, which ") != NULL;
}
