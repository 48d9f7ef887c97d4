/* The subdirectory `diverged`, with the files of replicas that were set aside. Only an operator
 * removes them. */
#ifndef STORE_DIVERGED_H
#define STORE_DIVERGED_H

#include "base/bytes.h"
#include "store/alarm.h"

/* As save_diverged() and count_diverged() in replica/disk.h. */
bool diverged_save(const struct alarm *store, const char *name, uint64_t offset, Bytes part,
                   bool is_last);
uint32_t diverged_count(const struct alarm *store);

#endif
