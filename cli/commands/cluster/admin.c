/* Sending an operator's change to the directory, and watching it take effect. */
#include "cli/commands/cluster/admin.h"

#include <unistd.h>

#include "cli/commands/cluster/status.h"
#include "cli/commands/local/deadline.h"
#include "cli/output.h"
#include "client/ask.h"
#include "client/client.h"

#define CLEAR_LINE "\r\033[K"
#define UNKNOWN_ADVICE "The change may have been made. It is safe to run the command again."

enum {
    POLL_INTERVAL_MS = 100,

    /* kvd gets less time than we have, as its error says more than ours could. */
    MARGIN_DIVISOR = 10,
};

static enum exit_code judge(const AdminReply *reply)
{
    switch (reply->status) {
    case ADMIN_REPLY__STATUS__DONE:
        return EXIT_DONE;
    case ADMIN_REPLY__STATUS__INVALID:
        return complain(EXIT_USAGE, "%s.\nNothing was changed.", reply->message);
    case ADMIN_REPLY__STATUS__UNSAFE:
        return complain(EXIT_USAGE,
                        "%s.\nNothing was changed. See `ringvote status`; --force overrides this.",
                        reply->message);
    case ADMIN_REPLY__STATUS__UNAVAILABLE:
        return complain(EXIT_UNAVAILABLE, "%s.\nNothing was changed.", reply->message);
    default:
        return complain(EXIT_UNKNOWN, "%s.\n" UNKNOWN_ADVICE, reply->message);
    }
}

enum exit_code admin_send(const struct invocation *invocation, AdminRequest *request,
                          uint64_t *epoch)
{
    struct rv_client *client = invocation->client;
    struct error error;

    /* This also teaches the client the other nodes, in case its own is the one to go. */
    const Routes *routes = client_ask_routes(client, invocation->arena, &error);
    if (routes == NULL) {
        return complain(EXIT_UNAVAILABLE, "%s.\nNothing was changed.", error.text);
    }

    uint32_t timeout_ms = client_timeout_ms(client);
    request->timeout_ms = timeout_ms - timeout_ms / MARGIN_DIVISOR;
    const AdminReply *reply = client_ask(client, MESSAGE_ADMIN_REQ, request, MESSAGE_ADMIN_REPLY,
                                         invocation->arena, &error);
    if (reply == NULL && client_was_denied(client)) {
        return complain(EXIT_USAGE, "%s.\nNothing was changed.", error.text);
    }
    if (reply == NULL) {
        return complain(EXIT_UNKNOWN, "%s.\n" UNKNOWN_ADVICE, error.text);
    }

    /* Attempts are numbered in turn. A refusal says nothing of one whose connection broke. */
    if (reply->status != ADMIN_REPLY__STATUS__DONE && reply->call != routes->call + 1) {
        return complain(EXIT_UNKNOWN, "%s.\n" UNKNOWN_ADVICE, reply->message);
    }
    *epoch = reply->epoch;
    return judge(reply);
}

static enum admin_progress look(struct rv_client *client, uint64_t epoch, admin_goal *goal,
                                const char *node, struct error *news)
{
    struct arena *arena = arena_create();
    const struct health *health = status_ask(client, arena, news);
    enum admin_progress progress = ADMIN_HELD_UP;

    if (health != NULL && health->map->epoch < epoch) {
        error_set(news, "the new map has not reached the node that answers");
    } else if (health != NULL) {
        progress = goal != NULL ? goal(health, node, news) : ADMIN_REACHED;
    }
    arena_release(arena);
    return progress;
}

bool admin_await(struct rv_client *client, uint64_t epoch, admin_goal *goal, const char *node,
                 struct error *news)
{
    bool shows_news = isatty(STDERR_FILENO);
    int patience_ms = (int)client_timeout_ms(client);
    struct deadline deadline = deadline_in(patience_ms);
    enum admin_progress progress;

    while ((progress = look(client, epoch, goal, node, news)) != ADMIN_REACHED) {
        if (progress == ADMIN_UNDER_WAY) {
            deadline = deadline_in(patience_ms);
        } else if (deadline_left_ms(deadline) == 0) {
            break;
        }
        if (shows_news) {
            fprintf(stderr, CLEAR_LINE "%.78s", news->text);
        }
        poll(NULL, 0, POLL_INTERVAL_MS);
    }

    if (shows_news) {
        fputs(CLEAR_LINE, stderr);
    }
    return progress == ADMIN_REACHED;
}
