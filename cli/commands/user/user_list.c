/* Asks for the users, and prints them. */
#include "cli/commands/user/user_list.h"

#include "access/user.h"
#include "cli/output.h"
#include "client/ask.h"

Access *user_list_ask(struct rv_client *client, bool with_secrets, struct arena *arena,
                      struct error *error)
{
    UsersReq request = USERS_REQ__INIT;

    if (client_ask_routes(client, arena, error) == NULL) {
        return NULL;
    }
    request.with_secrets = with_secrets;

    UserList *list = client_ask(client, MESSAGE_USERS_REQ, &request, MESSAGE_USERS, arena, error);
    if (list != NULL && list->access == NULL) {
        error_set(error, "the node that answers has not joined the cluster yet");
    }
    return list != NULL ? list->access : NULL;
}

static json_t *fingerprint_json(Bytes fingerprint)
{
    struct buffer text = {0};

    buffer_print(&text, "%s", "");
    for (size_t i = 0; i < fingerprint.len; i++) {
        buffer_print(&text, "%02x", fingerprint.data[i]);
    }

    json_t *json = json_string((const char *)text.data);
    buffer_release(&text);
    return json;
}

static const char *certificates_word(const User *user)
{
    if (!user->only_listed_certificates) {
        return "any";
    }
    return user->n_certificates > 0 ? "listed" : "none";
}

static json_t *user_json(const User *user)
{
    json_t *prefixes = json_array();
    json_t *fingerprints = json_array();

    for (size_t i = 0; i < user->n_prefixes; i++) {
        json_t *prefix = json_object();
        output_json_set_bytes(prefix, "prefix", user->prefixes[i]);
        json_array_append_new(prefixes, prefix);
    }
    for (size_t i = 0; i < user->n_certificates; i++) {
        json_array_append_new(fingerprints, fingerprint_json(user->certificates[i]));
    }
    return json_pack("{ss ss so sb ss so sb}", "name", user->name, "role",
                     user_role_name(user->role), "prefixes", prefixes, "password",
                     user->password != NULL, "certificates", certificates_word(user),
                     "fingerprints", fingerprints, "scripts", !user->no_scripts);
}

static void print_json(const Access *access)
{
    json_t *users = json_array();

    for (size_t i = 0; i < access->n_users; i++) {
        json_array_append_new(users, user_json(access->users[i]));
    }
    output_json(json_pack("{sb so}", "login_required", access->login_required, "users", users));
}

static void print_table(const Access *access)
{
    int width = (int)strlen("NAME");

    for (size_t i = 0; i < access->n_users; i++) {
        width = (int)max_u64((uint64_t)width, strlen(access->users[i]->name));
    }

    printf("%-*s  ROLE   PASSWORD  CERTIFICATES  PREFIXES\n", width, "NAME");
    for (size_t i = 0; i < access->n_users; i++) {
        const User *user = access->users[i];

        printf("%-*s  %-5s  %-8s  %-12s  %s", width, user->name, user_role_name(user->role),
               user->password != NULL ? "yes" : "no", certificates_word(user),
               user->n_prefixes == 0 ? "(all keys)" : "");
        for (size_t each = 0; each < user->n_prefixes; each++) {
            fputs(each > 0 ? "\t" : "", stdout);
            output_field(user->prefixes[each]);
        }
        puts(user->no_scripts ? "\t(no scripts)" : "");
    }
}

static enum exit_code run_list(const struct invocation *invocation)
{
    struct error error;
    const Access *access = user_list_ask(invocation->client, false, invocation->arena, &error);

    if (access == NULL) {
        return complain(EXIT_UNAVAILABLE, "%s.", error.text);
    }
    if (option_given(invocation, "json")) {
        print_json(access);
        return EXIT_DONE;
    }

    print_table(access);
    if (!access->login_required) {
        complain(EXIT_DONE, "no login is required: a client that gives none may do anything.");
    }
    return EXIT_DONE;
}

const struct command user_list_command = {
    .name = "user list",
    .summary = "List the users, their roles and how they log in",
    .uses_cluster = true,
    .run = run_list,
};
