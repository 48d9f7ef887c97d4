/* Any question to a kvd, and its answer as a message. */
#include "client/ask.h"

#include "client/client.h"
#include "client/routes.h"

#define FOUNDING_CHECK_US (50 * MILLISECOND_US)

struct answer {
    bool arrived;
    struct client_outcome outcome;
};

static void on_answer(void *context, const struct client_outcome *outcome)
{
    struct answer *answer = context;

    answer->arrived = true;
    answer->outcome = *outcome;
    arena_retain(outcome->arena);
}

void *client_ask(struct rv_client *client, enum message_type type, void *question,
                 enum message_type answer_type, struct arena *arena, struct error *error)
{
    struct driver *driver = client_driver(client, error);
    if (driver == NULL) {
        return NULL;
    }

    struct answer answer = {0};
    struct arena *call_arena = arena_create();
    client_core_ask(driver_core(driver), type, question, client_timeout_ms(client), call_arena,
                    on_answer, &answer);
    arena_release(call_arena);
    driver_run(driver, &answer.arrived, NEVER);

    const Reply *refusal = answer.outcome.type == MESSAGE_REPLY ? answer.outcome.message : NULL;
    client_set_denied(client, refusal != NULL && refusal->status == REPLY__STATUS__DENIED);

    void *message = NULL;
    if (answer.outcome.type == answer_type) {
        message = answer.outcome.message;
        arena_depend_on(arena, answer.outcome.arena);
    } else if (refusal != NULL) {
        error_set(error, "%s", refusal->message);
    } else {
        error_set(error, "kvd answered %s with %s", message_kind(type)->name,
                  message_kind(answer.outcome.type)->name);
    }
    arena_release(answer.outcome.arena);
    return message;
}

Routes *client_ask_routes(struct rv_client *client, struct arena *arena, struct error *error)
{
    uint64_t deadline_us = driver_now_us() + client_timeout_ms(client) * MILLISECOND_US;

    for (;;) {
        Question question = QUESTION__INIT;
        Routes *routes =
            client_ask(client, MESSAGE_ROUTES_REQ, &question, MESSAGE_ROUTES, arena, error);
        if (routes == NULL || routes_are_usable(routes)) {
            return routes;
        }

        if (driver_now_us() + FOUNDING_CHECK_US >= deadline_us) {
            error_set(error, "kvd has no map: not all of the cluster's founders have started");
            return NULL;
        }
        client_pause(client, FOUNDING_CHECK_US);
    }
}
