/* The identity file: the cluster, node and daemon that own this store. LMDB takes an empty file for
 * a new database, so only this one can tell a blank store from one that has lost its data. Failures
 * go to the fatal handler. */
#ifndef STORE_IDENTITY_H
#define STORE_IDENTITY_H

#include "store/fatal_handler.h"

struct identity {
    uint64_t id; /* 0 if there is no store here yet */
    uint32_t format;
};

struct identity identity_check(const struct fatal_handler *fatal,
                               const struct store_options *options);

/* Making a store: draft the identity, which draws the id; make the other files; then confirm.
 * A crash before the confirmation leaves a directory that counts as blank. */
uint64_t identity_draft(const struct fatal_handler *fatal, const struct store_options *options);
void identity_confirm(const struct fatal_handler *fatal);

/* Changing the format: draft, then commit. The draft is false if the disk has no room for it. */
bool identity_draft_format(const struct fatal_handler *fatal, uint32_t format);
void identity_commit_format(const struct fatal_handler *fatal, uint32_t format, bool is_drafted);

/* A daemon may have been killed between a commit's rename and its flush. */
void identity_flush(const struct fatal_handler *fatal);

#endif
