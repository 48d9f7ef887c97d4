/* What an administrator's request does to the users of a map. */
#include "access/user_changes.h"

#include "access/password.h"
#include "base/checksum.h"
#include "base/memory.h"
#include "ring/admission.h"

enum {
    REMOVED_MAX = 4096
};

/* Both point into the arena, and may be changed. */
struct change {
    Access *access;
    const AdminRequest *request;
    struct arena *arena;
    struct error *reason;
};

static Access *copy_access(const Map *map, struct arena *arena)
{
    return map->access != NULL ? message_copy(map->access, arena)
                               : message_create(&access__descriptor, arena);
}

static bool lists_as_removed(const Access *access, uint64_t name_hash)
{
    for (size_t i = 0; i < access->n_removed; i++) {
        if (access->removed[i] == name_hash) {
            return true;
        }
    }
    return false;
}

static uint64_t hash_name(const char *name)
{
    return hash_bytes(bytes_of_text(name), 0);
}

bool user_was_removed(const Access *access, const char *name)
{
    return access->removed_overflowed || lists_as_removed(access, hash_name(name));
}

static void note_removed(Access *access, const uint64_t *name_hashes, size_t count,
                         struct arena *arena)
{
    uint64_t *grown = arena_zeroed(arena, REMOVED_MAX, sizeof(*grown));

    access->n_removed = min_u64(access->n_removed, REMOVED_MAX);
    bytes_write((uint8_t *)grown, bytes_of(access->removed, access->n_removed * sizeof(*grown)));
    access->removed = grown;

    for (size_t i = 0; i < count && !access->removed_overflowed; i++) {
        if (lists_as_removed(access, name_hashes[i])) {
            continue;
        }
        access->removed_overflowed = access->n_removed == REMOVED_MAX;
        if (!access->removed_overflowed) {
            grown[access->n_removed++] = name_hashes[i];
        }
    }
}

static void insert(Access *access, User *user, struct arena *arena)
{
    User **users = arena_zeroed(arena, access->n_users + 1, sizeof(*users));
    size_t place = 0;

    for (size_t i = 0; i < access->n_users; i++) {
        bool is_before = strcmp(access->users[i]->name, user->name) < 0;
        users[is_before ? i : i + 1] = access->users[i];
        place += is_before;
    }
    users[place] = user;
    access->users = users;
    access->n_users++;
}

static void drop(Access *access, const User *user)
{
    size_t kept = 0;

    for (size_t i = 0; i < access->n_users; i++) {
        if (access->users[i] != user) {
            access->users[kept++] = access->users[i];
        }
    }
    access->n_users = kept;
}

static int compare_prefixes(const void *a, const void *b)
{
    return bytes_compare(*(const Bytes *)a, *(const Bytes *)b);
}

/* Scans go through the prefixes one after another, and must meet each key once and in order. */
static void tidy_prefixes(User *user)
{
    size_t kept = 0;

    if (user->n_prefixes > 1) {
        qsort(user->prefixes, user->n_prefixes, sizeof(*user->prefixes), compare_prefixes);
    }
    for (size_t i = 0; i < user->n_prefixes; i++) {
        if (kept == 0 || !bytes_start_with(user->prefixes[i], user->prefixes[kept - 1])) {
            user->prefixes[kept++] = user->prefixes[i];
        }
    }
    user->n_prefixes = kept;
}

static bool check_prefixes(const User *user, struct error *reason)
{
    if (user->n_prefixes > 0 && user->role == USER__ROLE__ADMIN) {
        return error_set(reason, "an administrator reaches every key, and can have no prefixes");
    }
    if (user->n_prefixes > USER_PREFIXES_MAX) {
        return error_set(reason, "a user has at most %d prefixes", USER_PREFIXES_MAX);
    }
    for (size_t i = 0; i < user->n_prefixes; i++) {
        if (user->prefixes[i].len == 0 || user->prefixes[i].len > USER_PREFIX_MAX_BYTES) {
            return error_set(reason, "a prefix has 1 to %d bytes", USER_PREFIX_MAX_BYTES);
        }
    }
    return true;
}

static bool check_certificates(const User *user, struct error *reason)
{
    if (user->n_certificates > USER_CERTIFICATES_MAX) {
        return error_set(reason, "a user has at most %d certificates", USER_CERTIFICATES_MAX);
    }
    for (size_t i = 0; i < user->n_certificates; i++) {
        if (user->certificates[i].len != FINGERPRINT_BYTES || !user->only_listed_certificates) {
            return error_set(reason, "the list of certificates is malformed");
        }
    }
    return true;
}

static bool check_and_tidy(User *user, struct error *reason)
{
    if (*user->name == '\0' || !admission_is_name(user->name)) {
        return error_set(reason, "a user's name has 1 to %d letters, digits, '-', '_' and '.'",
                         NAME_MAX_BYTES);
    }
    if (user->id.len != USER_ID_BYTES) {
        return error_set(reason, "a user's id has %d bytes", USER_ID_BYTES);
    }
    if (user->role < USER__ROLE__READ || user->role > USER__ROLE__ADMIN) {
        return error_set(reason, "this cluster does not know role %d", (int)user->role);
    }
    if (!check_prefixes(user, reason) || !check_certificates(user, reason) ||
        (user->password != NULL && !password_hash_validate(user->password, reason))) {
        return false;
    }
    tidy_prefixes(user);
    return true;
}

/* Certificates outlive their user, so a name that comes back accepts none unless it is told to. */
static bool admit(const struct change *change, User *user)
{
    if (change->access->n_users >= USERS_MAX) {
        return error_set(change->reason, "a cluster has at most %d users", USERS_MAX);
    }
    if (!check_and_tidy(user, change->reason)) {
        return false;
    }
    if (!change->request->sets_certificates && user_was_removed(change->access, user->name)) {
        user->only_listed_certificates = true;
    }
    insert(change->access, user, change->arena);
    return true;
}

static User *find_user(const struct change *change)
{
    const char *name = change->request->user->name;
    User *user = user_named(change->access, bytes_of_text(name));

    if (user == NULL) {
        error_set(change->reason, "the cluster has no user named '%.100s'", name);
    }
    return user;
}

static bool add_user(const struct change *change)
{
    User *wanted = change->request->user;
    const User *known = user_named(change->access, bytes_of_text(wanted->name));

    if (known == NULL) {
        return admit(change, wanted);
    }
    return bytes_equal(known->id, wanted->id) ||
           error_set(change->reason, "user %s exists already; `ringvote user set` changes it",
                     known->name);
}

static bool set_user(const struct change *change)
{
    const User *wanted = change->request->user;
    User *user = find_user(change);

    if (user == NULL) {
        return false;
    }
    if (wanted->role != USER__ROLE__INVALID) {
        user->role = wanted->role;
    }
    if (change->request->sets_prefixes) {
        user->prefixes = wanted->prefixes;
        user->n_prefixes = wanted->n_prefixes;
    }
    if (change->request->sets_scripts) {
        user->no_scripts = wanted->no_scripts;
    }
    if (change->request->sets_certificates) {
        user->only_listed_certificates = wanted->only_listed_certificates;
        user->certificates = wanted->certificates;
        user->n_certificates = wanted->n_certificates;
    }
    return check_and_tidy(user, change->reason);
}

static bool set_password(const struct change *change)
{
    const User *wanted = change->request->user;
    User *user = find_user(change);

    if (user == NULL) {
        return false;
    }
    if (wanted->id.len > 0 && !bytes_equal(wanted->id, user->id)) {
        return error_set(change->reason, "user %s was removed, and the name is now another's",
                         user->name);
    }
    user->password = wanted->password;
    return check_and_tidy(user, change->reason);
}

static bool remove_user(const struct change *change)
{
    uint64_t name_hash = hash_name(change->request->user->name);
    const User *user = find_user(change);

    if (user == NULL) {
        return user_was_removed(change->access, change->request->user->name);
    }
    drop(change->access, user);
    note_removed(change->access, &name_hash, 1, change->arena);
    return true;
}

/* A backup may be older than a removal, and must not let that user in again. */
static bool restore_users(const struct change *change)
{
    const Access *saved = change->request->access;

    for (size_t i = 0; i < saved->n_users; i++) {
        User *user = saved->users[i];
        bool is_missing = user_named(change->access, bytes_of_text(user->name)) == NULL &&
                          !user_was_removed(change->access, user->name);

        if (is_missing && !admit(change, user)) {
            return error_wrap(change->reason, "user '%.100s'", user->name);
        }
    }
    note_removed(change->access, saved->removed, saved->n_removed, change->arena);
    change->access->removed_overflowed |= saved->removed_overflowed;
    return true;
}

static bool (*const changes[])(const struct change *change) = {
    [ADMIN_REQUEST__KIND__USER_ADD] = add_user,
    [ADMIN_REQUEST__KIND__USER_SET] = set_user,
    [ADMIN_REQUEST__KIND__USER_PASSWORD] = set_password,
    [ADMIN_REQUEST__KIND__USER_REMOVE] = remove_user,
    [ADMIN_REQUEST__KIND__USERS_RESTORE] = restore_users,
};

bool user_change_is_kind(AdminRequest__Kind kind)
{
    return (size_t)kind < COUNT_OF(changes) && changes[kind] != NULL;
}

static bool has_admin_who_can_log_in(const Access *access)
{
    for (size_t i = 0; access != NULL && i < access->n_users; i++) {
        const User *user = access->users[i];
        if (user->role == USER__ROLE__ADMIN &&
            (user->password != NULL || !user->only_listed_certificates ||
             user->n_certificates > 0)) {
            return true;
        }
    }
    return false;
}

bool user_change_apply(Map *map, const AdminRequest *request, struct arena *arena,
                       struct error *reason)
{
    struct change change = {copy_access(map, arena), message_copy(request, arena), arena, reason};
    bool is_restore = request->kind == ADMIN_REQUEST__KIND__USERS_RESTORE;

    if (is_restore ? request->access == NULL : request->user == NULL) {
        return error_set(reason, "the request names no user");
    }
    if (!changes[request->kind](&change)) {
        return false;
    }
    if (has_admin_who_can_log_in(map->access) && !has_admin_who_can_log_in(change.access)) {
        return error_set(reason,
                         "%s is the last administrator who can log in; first add another with "
                         "`ringvote user add NAME --role admin`",
                         request->user->name);
    }

    /* A removal adds less to the list of names than it takes from the users, so it always fits. */
    if (access__get_packed_size(change.access) > ACCESS_MAX_BYTES) {
        return error_set(reason, "all users together may take 512 KiB; remove users or prefixes");
    }
    map->access = change.access;
    return true;
}

/* Founding again after a crash must give the same map, so the id is not random. The ids of all
 * other users are, and that is enough to keep them from its sessions. */
static Bytes derive_id(const Map *map, struct arena *arena)
{
    uint8_t *id = arena_allocate(arena, USER_ID_BYTES);

    bytes_write_u64(id, map->cluster_id);
    bytes_write_u64(id + sizeof(uint64_t), map->epoch);
    return bytes_of(id, USER_ID_BYTES);
}

void access_require_login(Map *map, const char *first_admin, struct arena *arena)
{
    Access *access = copy_access(map, arena);

    access->login_required = true;
    if (!has_admin_who_can_log_in(access)) {
        User *admin = message_create(&user__descriptor, arena);

        admin->name = arena_print(arena, "%s", first_admin);
        admin->id = derive_id(map, arena);
        admin->role = USER__ROLE__ADMIN;
        drop(access, user_named(access, bytes_of_text(first_admin)));
        insert(access, admin, arena);
    }
    map->access = access;
}
