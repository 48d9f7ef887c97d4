/* A store in a temporary directory, for the store's tests. Each test runs in its own process. */
#ifndef TESTS_SUPPORT_STORE_FIXTURE_H
#define TESTS_SUPPORT_STORE_FIXTURE_H

#include "base/prng.h"
#include "store/store.h"
#include "tests/support/suite.h"

/* A store that stops ends the process with this plus its enum store_failure. */
enum {
    FIXTURE_EXIT_BASE = 40
};

struct fixture {
    struct store_options options;
    struct store *store;
    struct disk *disk;
    uint64_t batches; /* written since it opened */
};

/* Runs each test of the case inside a directory that is removed afterwards. */
void fixture_use_scratch_directory(TCase *tests);

/* Options for a directory that no other test uses. Nothing is opened yet. */
struct fixture fixture_create(void);

bool fixture_try_open(struct fixture *self, struct store_error *error);
void fixture_open(struct fixture *self);
void fixture_close(struct fixture *self);
void fixture_reopen(struct fixture *self);

/* Opening must fail in this way, with these words in the reason. */
void fixture_expect_refusal(struct fixture *self, enum store_failure failure, const char *words);

/* Waits for the store to signal a change, as an event loop would. */
void fixture_await_wake(struct fixture *self);

/* These return once it is durable. */
void fixture_append(struct fixture *self, uint64_t number, Bytes record);
void fixture_write(struct fixture *self, const struct disk_batch *batch);
void fixture_write_rows(struct fixture *self, struct disk_place place, const struct rowset *rows);

/* The path of one of the store's files. These two results last until the next call. */
const char *fixture_path(const struct fixture *self, const char *name);
Bytes fixture_noise(uint64_t seed, size_t size);

struct buffer fixture_read_file(const struct fixture *self, const char *name);
void fixture_write_file(const struct fixture *self, const char *name, Bytes contents);

#endif
