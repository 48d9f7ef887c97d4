/* Logs native clients in, and refuses what they may not send. */
#include "kvd/authorize.h"

#include "base/memory.h"
#include "base/table.h"

struct entrant {
    struct host *host;
    const struct authenticator *authenticator;
    peer_id peer;
    struct caller *caller;
    bool is_logging_in;
    uint64_t login_call;
};

struct authorizer {
    struct host *host;
    struct authenticator *authenticator;
    struct table entrants; /* by peer */
};

struct authorizer *authorizer_create(struct host *host, struct authenticator *authenticator)
{
    struct authorizer *self = memory_allocate(sizeof(*self));

    *self = (struct authorizer){.host = host, .authenticator = authenticator};
    return self;
}

static void entrant_free(struct entrant *entrant)
{
    caller_destroy(entrant->caller);
    free(entrant);
}

void authorizer_destroy(struct authorizer *self)
{
    size_t position = 0;

    for (struct entrant *each; (each = table_next(&self->entrants, &position)) != NULL;) {
        entrant_free(each);
    }
    table_release(&self->entrants);
    free(self);
}

void authorizer_on_close(struct authorizer *self, peer_id client)
{
    struct entrant *entrant = table_remove(&self->entrants, client);

    if (entrant != NULL) {
        entrant_free(entrant);
    }
}

static struct entrant *entrant_for(struct authorizer *self, peer_id peer)
{
    struct entrant *entrant = table_get(&self->entrants, peer);

    if (entrant == NULL) {
        entrant = memory_allocate(sizeof(*entrant));
        *entrant = (struct entrant){
            .host = self->host,
            .authenticator = self->authenticator,
            .peer = peer,
            .caller = caller_create(self->authenticator, peer),
        };
        table_put(&self->entrants, peer, entrant);
    }
    return entrant;
}

static uint64_t call_of(const ProtobufCMessage *message)
{
    const ProtobufCFieldDescriptor *field =
        protobuf_c_message_descriptor_get_field_by_name(message->descriptor, "call");

    return field != NULL ? *(const uint64_t *)((const uint8_t *)message + field->offset) : 0;
}

static void answer(const struct entrant *entrant, uint64_t call, Reply__Status status,
                   const char *text)
{
    Reply reply = REPLY__INIT;

    reply.call = call;
    reply.status = status;
    reply.message = (char *)text;
    entrant->host->send(entrant->host, entrant->peer, MESSAGE_REPLY, &reply);
}

static void turn_away(const struct entrant *entrant, uint64_t call, Reply__Status status,
                      const char *text)
{
    answer(entrant, call, status, text);
    entrant->host->close(entrant->host, entrant->peer);
}

static void turn_away_for_now(const struct entrant *entrant, uint64_t call)
{
    struct arena *arena = arena_create();

    turn_away(entrant, call, REPLY__STATUS__UNAVAILABLE,
              authenticator_explain_unchecked(entrant->authenticator, arena));
    arena_release(arena);
}

static void end_login(void *context)
{
    struct entrant *entrant = context;
    enum password_verdict verdict = caller_log_in(entrant->caller);

    entrant->is_logging_in = false;
    entrant->host->set_reading(entrant->host, entrant->peer, true);
    if (verdict == PASSWORD_RIGHT) {
        answer(entrant, entrant->login_call, REPLY__STATUS__DONE, "");
    } else if (verdict == PASSWORD_WRONG) {
        turn_away(entrant, entrant->login_call, REPLY__STATUS__DENIED,
                  "the user's name or password is wrong");
    } else {
        turn_away_for_now(entrant, entrant->login_call);
    }
}

static void on_login(const struct authorizer *self, struct entrant *entrant, const Login *login)
{
    struct error error;

    if (entrant->is_logging_in) {
        turn_away(entrant, login->call, REPLY__STATUS__BAD_REQUEST, "a login is under way");
    } else if (login->name.len > 0) {
        entrant->is_logging_in = true;
        entrant->login_call = login->call;
        self->host->set_reading(self->host, entrant->peer, false);
        if (!caller_check_password(entrant->caller, login->name, login->password, end_login,
                                   entrant)) {
            end_login(entrant);
        }
    } else if (user_may_run(caller_user(entrant->caller), NULL, 0, &error)) {
        answer(entrant, login->call, REPLY__STATUS__DONE, "");
    } else if (authenticator_access(self->authenticator) == NULL ||
               authenticator_access(self->authenticator)->n_users == 0) {
        turn_away_for_now(entrant, login->call);
    } else {
        turn_away(entrant, login->call, REPLY__STATUS__DENIED, error.text);
    }
}

static void list_users(const struct authorizer *self, const struct envelope *envelope)
{
    const UsersReq *request = envelope->body;
    const Access *access = authenticator_access(self->authenticator);
    UserList list = USER_LIST__INIT;

    list.call = request->call;
    list.access = access == NULL || request->with_secrets
                      ? (Access *)access
                      : access_without_secrets(access, envelope->arena);
    self->host->send(self->host, envelope->from, MESSAGE_USERS, &list);
}

static bool is_permitted(const User *user, const struct envelope *envelope, struct error *error)
{
    const Request *request = envelope->body;

    return user_may_send(user, envelope->type, envelope->body, error) &&
           (envelope->type != MESSAGE_REQUEST ||
            user_may_run(user, request->ops, request->n_ops, error));
}

/* Shards find a saved reply by its session alone. No user knows its own id, so none can choose a
 * session that comes out as another's. */
static void make_session_private(const User *user, RequestId *id)
{
    for (size_t i = 0; id != NULL && i < user->id.len && i < id->session.len; i++) {
        id->session.data[i] ^= user->id.data[i];
    }
}

static void bind_to_user(const User *user, const struct envelope *envelope)
{
    if (envelope->type == MESSAGE_REQUEST) {
        make_session_private(user, ((Request *)envelope->body)->id);
    } else if (envelope->type == MESSAGE_RELEASE) {
        make_session_private(user, ((Release *)envelope->body)->id);
    } else if (envelope->type == MESSAGE_ADMIN_REQ && !user_has_right(user, RIGHT_ADMIN)) {
        /* It changes its own password. By the time that arrives, the name may be another's. */
        ((AdminRequest *)envelope->body)->user->id = arena_copy_bytes(envelope->arena, user->id);
    }
}

/* Anything else would wait for the map, and then be served whatever the map says about logins. */
static bool may_precede_map(enum message_type type)
{
    return type == MESSAGE_ROUTES_REQ || type == MESSAGE_STATUS_REQ;
}

const User *authorizer_admit(struct authorizer *self, const struct envelope *envelope)
{
    struct entrant *entrant = entrant_for(self, envelope->from);
    const User *user = caller_user(entrant->caller);
    struct error error;

    if (envelope->type == MESSAGE_LOGIN) {
        on_login(self, entrant, envelope->body);
    } else if (caller_is_revoked(entrant->caller)) {
        answer(entrant, call_of(envelope->body), REPLY__STATUS__DENIED, "this login was revoked");
    } else if (!is_permitted(user, envelope, &error)) {
        (user != NULL ? answer : turn_away)(entrant, call_of(envelope->body), REPLY__STATUS__DENIED,
                                            error.text);
    } else if (authenticator_is_undecided(self->authenticator) &&
               !may_precede_map(envelope->type)) {
        answer(entrant, call_of(envelope->body), REPLY__STATUS__UNAVAILABLE,
               authenticator_explain_unchecked(self->authenticator, envelope->arena));
    } else if (envelope->type == MESSAGE_USERS_REQ) {
        list_users(self, envelope);
    } else {
        bind_to_user(user, envelope);
        return user;
    }
    return NULL;
}

const User *authorizer_user_of(const struct authorizer *self, peer_id client)
{
    const struct entrant *entrant = table_get(&self->entrants, client);

    return entrant != NULL ? caller_user(entrant->caller) : NULL;
}
