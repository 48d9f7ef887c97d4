/* Asks each daemon that is in reach for its report, and puts the answers together. */
#ifndef STATUS_SURVEY_H
#define STATUS_SURVEY_H

#include "cluster/cluster_view.h"

struct survey;

/* The report is valid during the call. */
typedef void survey_callback(void *context, peer_id asker, ClusterReport *report);

struct survey *survey_create(struct host *host, struct cluster_view *cluster,
                             survey_callback *callback, void *context);
void survey_destroy(struct survey *self);

/* The callback gets a report that was gathered after this call, with `call` in it. Those who ask
 * during one round share the next. False if too many wait. */
bool survey_ask(struct survey *self, peer_id asker, uint64_t call);

void survey_on_report(struct survey *self, const struct envelope *envelope);
uint64_t survey_end_turn(struct survey *self);

/* Sends the report to the daemon whose STATUS-REQ this is. */
void survey_answer(struct host *host, const struct envelope *question, DaemonReport *report);

/* The map, as clients may see it, and the leaders; in the arena. */
Routes *survey_routes(const struct cluster_view *cluster, struct arena *arena);

#endif
