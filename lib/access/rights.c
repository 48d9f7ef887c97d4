/* What a user may do: the rights that messages and operations need. */
#include "access/rights.h"

#include "command/op.h"

/* Every message that a client may send has a row. */
/* clang-format off */
static const enum right message_rights[MESSAGE_TYPE_LIMIT] = {
    [MESSAGE_HELLO] = RIGHT_OPEN,
    [MESSAGE_REFUSAL] = RIGHT_OPEN,
    [MESSAGE_LOGIN] = RIGHT_OPEN,

    [MESSAGE_REQUEST] = RIGHT_READ,
    [MESSAGE_RELEASE] = RIGHT_READ,
    [MESSAGE_ROUTES_REQ] = RIGHT_READ,
    [MESSAGE_STATUS_REQ] = RIGHT_READ,

    [MESSAGE_VERIFY_REQ] = RIGHT_ADMIN, /* its report names the key at which a slice ends */
    [MESSAGE_ADMIN_REQ] = RIGHT_ADMIN,
    [MESSAGE_USERS_REQ] = RIGHT_ADMIN,
    [MESSAGE_BACKUP_REQ] = RIGHT_ADMIN,
    [MESSAGE_PAGE_REQ] = RIGHT_ADMIN,
};
/* clang-format on */

bool user_has_right(const User *user, enum right right)
{
    if (right == RIGHT_OPEN) {
        return true;
    }
    switch (user != NULL ? user->role : USER__ROLE__INVALID) {
    case USER__ROLE__READ:
        return right == RIGHT_READ;
    case USER__ROLE__WRITE:
        return right == RIGHT_READ || right == RIGHT_WRITE;
    case USER__ROLE__ADMIN:
        return true;
    default:
        return false;
    }
}

bool user_reaches_key(const User *user, Bytes key)
{
    for (size_t i = 0; i < user->n_prefixes; i++) {
        if (bytes_start_with(key, user->prefixes[i])) {
            return true;
        }
    }
    return user->n_prefixes == 0;
}

size_t user_scan_prefixes(const User *user, Bytes prefix, Bytes parts[USER_PREFIXES_MAX])
{
    size_t count = 0;

    if (user_reaches_key(user, prefix)) {
        parts[0] = prefix;
        return 1;
    }
    for (size_t i = 0; i < user->n_prefixes && count < USER_PREFIXES_MAX; i++) {
        if (bytes_start_with(user->prefixes[i], prefix)) {
            parts[count++] = user->prefixes[i];
        }
    }
    return count;
}

enum right message_right(enum message_type type)
{
    return (unsigned)type < MESSAGE_TYPE_LIMIT ? message_rights[type] : RIGHT_UNCLASSIFIED;
}

static bool check_right(const User *user, enum right right, struct error *error)
{
    if (user_has_right(user, right)) {
        return true;
    }
    if (user == NULL) {
        return error_set(error, "this cluster requires a login: give a user and its password, or "
                                "the certificate of a user that exists and accepts it");
    }
    return error_set(error, "user %s has the role %s, and this needs the role %s", user->name,
                     user_role_name(user->role), right == RIGHT_WRITE ? "write" : "admin");
}

static bool changes_own_password(const User *user, const AdminRequest *request)
{
    return user != NULL && request->kind == ADMIN_REQUEST__KIND__USER_PASSWORD &&
           request->user != NULL && strcmp(request->user->name, user->name) == 0;
}

bool user_may_send(const User *user, enum message_type type, const void *body, struct error *error)
{
    bool is_own_affair = type == MESSAGE_ADMIN_REQ && changes_own_password(user, body);

    if (type == MESSAGE_REQUEST && ((const Request *)body)->restore != 0) {
        return check_right(user, RIGHT_ADMIN, error);
    }
    return check_right(user, is_own_affair ? RIGHT_READ : message_right(type), error);
}

static bool reaches_all(const User *user, const Bytes *keys, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!user_reaches_key(user, keys[i])) {
            return false;
        }
    }
    return true;
}

/* A scan over several prefixes takes a page for each, so it cannot be UNPAGED. */
static bool reaches(const User *user, const Op *op)
{
    Bytes parts[USER_PREFIXES_MAX];

    if (!op_is_on_whole_shard(op)) {
        return reaches_all(user, &op->key, 1) && reaches_all(user, op->more_keys, op->n_more_keys);
    }
    if (op->n_more_keys > 0) {
        return op->kind == OP__KIND__COMMAND && !op_writes(op) &&
               reaches_all(user, op->more_keys, op->n_more_keys);
    }
    if (op->kind != OP__KIND__SCAN) {
        return user->n_prefixes == 0;
    }

    size_t count = user_scan_prefixes(user, op->key, parts);
    return count == 1 || (count > 1 && !(op->flags & OP__FLAG__UNPAGED));
}

bool user_may_run(const User *user, Op *const *ops, size_t count, struct error *error)
{
    if (!check_right(user, RIGHT_READ, error)) {
        return false;
    }
    if (user->n_prefixes == 0 && user_has_right(user, RIGHT_WRITE)) {
        return true;
    }

    for (size_t i = 0; i < count; i++) {
        if (!op_is_known(ops[i])) {
            return error_set(error, "operation %zu is of an unknown kind", i + 1);
        }
        if (ops[i]->kind == OP__KIND__CALL) {
            continue; /* its command decides: see kvd/native_call.c */
        }
        if (op_writes(ops[i]) && !check_right(user, RIGHT_WRITE, error)) {
            return false;
        }
        if (!reaches(user, ops[i])) {
            return error_set(error, "operation %zu reaches keys outside the prefixes of user %s",
                             i + 1, user->name);
        }
    }
    return true;
}
