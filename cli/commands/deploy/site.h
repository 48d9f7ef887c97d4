/* The directory that `ringvote init` makes, which holds all of a cluster's credentials:
 *
 *     authority/     signing.key; while it is being replaced, next.key or retired.pem too
 *     nodes/NAME/    a bundle: ringvote.conf, ca.pem, node.pem, node.key
 *     users/NAME/    profile.conf, ca.pem, user.pem, user.key
 *
 * An authority's key file holds its certificate too, so that one rename changes both. */
#ifndef CLI_COMMANDS_DEPLOY_SITE_H
#define CLI_COMMANDS_DEPLOY_SITE_H

#include "cli/command.h"
#include "cli/commands/deploy/file_set.h"
#include "config/config.h"
#include "pki/issue.h"

#define AUTHORITY_FOLDER "authority"
#define SIGNING_FILE "signing.key"
#define NEXT_FILE "next.key"
#define RETIRED_FILE "retired.pem"
#define TRUST_FILE "ca.pem"
#define NODE_CONFIG_FILE "ringvote.conf"

/* clang-format off */
#define SITE_DAYS_OPTION {"days", "N", "how long the certificates are valid (default: 730)"}
/* clang-format on */

/* A node or a user. */
struct holder {
    enum holder_role role;
    const char *name;
};

struct site {
    struct arena *arena;
    const char *directory;
    const char *cluster;
    struct credential authority; /* the one that signs */
    const char *trusted;         /* the text of every ca.pem */
    int64_t days;                /* for which it issues */

    struct holder *holders; /* the nodes, then the users */
    size_t holder_count;
};

typedef bool site_work(struct site *site, const struct invocation *invocation, struct error *error);

/* Runs a command's work on the directory that its first argument names, while no other can. */
enum exit_code site_run(const struct invocation *invocation, site_work *work);

/* Likewise for a directory that is yet to be written: the site has no authority and no name. */
enum exit_code site_run_new(const struct invocation *invocation, site_work *work);

/* `file` is the text of signing.key or next.key. */
bool site_make_authority(const struct site *self, struct credential *authority, const char **file,
                         struct error *error);

/* Reads the authorities again, after a change to their files. */
bool site_read_authorities(struct site *self, struct error *error);

const char *site_authority_path(const struct site *self, const char *file);

/* "nodes/n1", and the whole path of that. */
const char *site_folder(const struct site *self, struct holder holder);
const char *site_path(const struct site *self, struct holder holder);

const char *site_certificate_path(const struct site *self, struct holder holder);

/* The configuration of a node's bundle. It lives as long as the site's arena. */
bool site_read_config(const struct site *self, struct holder node, struct config *config,
                      struct error *error);

/* Adds a new key, its certificate and ca.pem to the set, in `folder`. */
bool site_issue(const struct site *self, struct holder holder, const char **hosts,
                size_t host_count, const char *folder, struct file_set *files, struct error *error);

/* Likewise in the holder's own folder. A node's hosts are those of its configuration as it is now.
 */
bool site_renew(const struct site *self, struct holder holder, struct file_set *files,
                struct error *error);

#endif
