/* Takes a store from its format to a later one. Failures go to the fatal handler. */
#ifndef STORE_MIGRATION_H
#define STORE_MIGRATION_H

#include "store/environment.h"

struct migration {
    const struct fatal_handler *fatal;

    /* Open, and checked. */
    struct environment *journal_file;
    struct environment *data_file;

    store_reach *reach; /* may be NULL */
    void *reach_context;
};

/* The format in `identity` changes last, and at one stroke. After a crash before that, the store
 * is still one of the old format, and the migration starts again. */
void migration_run(const struct migration *self, uint32_t from_format, uint32_t to_format);

#endif
