/* The Raft groups of three workers with one shard, on disks in memory. Nodes are 1 to 3.
 * In each tick a millisecond passes, all that was sent arrives, and all that was written is
 * flushed.
 */
#ifndef TESTS_SUPPORT_TRIO_H
#define TESTS_SUPPORT_TRIO_H

#include "replica/groups.h"
#include "tests/sim/memory_disk.h"

enum {
    TRIO_NODES = 3
};

/* Starts all three, and waits for a leader. */
void trio_begin(struct settings settings, uint32_t replicas);
void trio_end(void);

void trio_start(uint32_t node);
void trio_kill(uint32_t node);

/* Takes down or restores the link between two nodes. It stays so across their restarts. */
void trio_cut(uint32_t node, uint32_t other, bool is_cut);

/* Messages for which this returns true are lost. NULL: none is. */
typedef bool trio_filter(uint32_t from, uint32_t to, enum message_type type, void *message);
void trio_lose(trio_filter *filter);

void trio_tick(void);
void trio_run(uint64_t duration_us);
uint64_t trio_now_us(void);

/* The serving node, or 0; the second runs until there is one. */
uint32_t trio_leader(void);
uint32_t trio_await_leader(void);

/* The first proposes it on the leader, and returns its index. The second also awaits its commit. */
uint64_t trio_propose(const char *key, size_t value_bytes, bool is_new_key);
void trio_write(const char *key);
bool trio_has(uint32_t node, const char *key);

struct replica *trio_replica(uint32_t node);
struct memory_disk *trio_disk(uint32_t node);
uint64_t trio_counter(uint32_t node, enum counter counter);

/* Valid until the next tick. */
const DaemonReport *trio_report(uint32_t node);

#endif
