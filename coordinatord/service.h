/* The logic of coordinatord: transactions across shards, and a replica of the directory. */
#ifndef COORDINATORD_SERVICE_H
#define COORDINATORD_SERVICE_H

#include "engine/disk.h"
#include "status/survey.h"

/* Recovers from the disk. The three arguments must outlive the logic. */
struct logic *coordinator_service_create(const struct settings *settings, struct host *host,
                                         struct disk *disk);

/* Surveys the cluster, for the status page. The callback and its context are the same each time. */
void coordinator_service_survey(struct logic *logic, survey_callback *callback, void *context);

#endif
