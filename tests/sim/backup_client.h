/* Takes backups while the users work. Each counts as one read of the keys that jobs share, made
 * between the request and the answer that names its instant. */
#ifndef SIM_BACKUP_CLIENT_H
#define SIM_BACKUP_CLIENT_H

#include "tests/sim/client.h"
#include "tests/sim/history_recorder.h"
#include "tests/sim/workload.h"

struct backup_client;

struct backup_client *backup_client_create(const struct surroundings *surroundings,
                                           struct workload *workload,
                                           struct history_recorder *recorder);

/* Once no event is left. */
void backup_client_destroy(struct backup_client *self);

/* Begins a backup shortly, unless one is under way or the run has none. */
void backup_client_stir(struct backup_client *self);

bool backup_client_is_idle(const struct backup_client *self);

/* Takes no more turns. */
void backup_client_halt(struct backup_client *self);

#endif
