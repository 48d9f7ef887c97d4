/* The subdirectory `diverged`, with the files of replicas that were set aside. Only an operator
 * removes them. */
#ifndef STORE_DIVERGED_H
#define STORE_DIVERGED_H

#include "base/bytes.h"
#include "store/fatal_handler.h"

/* As save_diverged() and count_diverged() in engine/disk.h. */
bool diverged_save(const struct fatal_handler *store, const char *name, uint64_t offset, Bytes part,
                   bool is_last);
uint32_t diverged_count(const struct fatal_handler *store);

#endif
