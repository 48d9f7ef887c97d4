/* Sending an operator's change to the directory, and watching it take effect. */
#ifndef CLI_COMMANDS_CLUSTER_ADMIN_H
#define CLI_COMMANDS_CLUSTER_ADMIN_H

#include "cli/command.h"
#include "status/health.h"

/* On EXIT_DONE the change is committed, in the map of `*epoch`. Otherwise it tells the user. */
enum exit_code admin_send(const struct invocation *invocation, AdminRequest *request,
                          uint64_t *epoch);

enum admin_progress {
    ADMIN_REACHED,
    ADMIN_UNDER_WAY, /* waited for without a limit */
    ADMIN_HELD_UP,   /* waited for until the client's timeout */
};

/* Unless the goal is reached, `news` says what is left or what is in the way. */
typedef enum admin_progress admin_goal(const struct health *health, const char *node,
                                       struct error *news);

/* Asks for the status until a map of `epoch` or later meets the goal, which may be NULL, and shows
 * the news on a terminal. On failure, `news` is the last. */
bool admin_await(struct rv_client *client, uint64_t epoch, admin_goal *goal, const char *node,
                 struct error *news);

#endif
