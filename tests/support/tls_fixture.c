/* Authorities, certificates and TLS contexts for a test. */
#include "tests/support/tls_fixture.h"

#include <check.h>
#include <stdio.h>
#include <stdlib.h>

#include "cli/commands/deploy/file_set.h"

enum {
    VALID_DAYS = 365
};

static struct arena *arena;
static char *directory;
static unsigned file_count;
static struct tls_context **contexts;
static size_t context_count;

void tls_fixture_setup(void)
{
    const char *parent = getenv("TMPDIR");

    arena = arena_create();
    directory = arena_print(arena, "%s/ringvote-tls-XXXXXX", parent != NULL ? parent : "/tmp");
    ck_assert_ptr_nonnull(mkdtemp(directory));
}

void tls_fixture_teardown(void)
{
    while (context_count > 0) {
        tls_context_destroy(contexts[--context_count]);
    }
    contexts = NULL;
    files_remove_tree(directory);
    arena_release(arena);
}

struct certificate tls_fixture_terms(enum holder_role role, const char *name)
{
    return issue_terms(role, TLS_CLUSTER, name, time(NULL), VALID_DAYS);
}

struct credential tls_fixture_issue(struct certificate terms, struct credential authority)
{
    struct credential issued;
    struct error error;

    ck_assert_msg(
        issue_credential(&terms, authority.key != NULL ? &authority : NULL, &issued, arena, &error),
        "%s", error.text);
    return issued;
}

struct credential tls_fixture_authority(void)
{
    return tls_fixture_issue(tls_fixture_terms(HOLDER_AUTHORITY, "ca"), (struct credential){0});
}

void tls_fixture_write(const char *path, const char *text)
{
    FILE *file = fopen(path, "w");

    ck_assert_ptr_nonnull(file);
    fputs(text, file);
    ck_assert_int_eq(fclose(file), 0);
}

static const char *new_file(const char *text)
{
    if (text == NULL) {
        return NULL;
    }

    const char *path = arena_print(arena, "%s/%u.pem", directory, ++file_count);
    tls_fixture_write(path, text);
    return path;
}

struct tls_options tls_fixture_files(const char *trusted, struct credential own)
{
    return (struct tls_options){
        .authority = new_file(trusted),
        .certificate = new_file(own.certificate),
        .key = new_file(own.key),
    };
}

struct tls_context *tls_fixture_context(struct tls_options options)
{
    struct error error;
    struct tls_context *context = tls_context_create(&options, &error);

    ck_assert_msg(context != NULL, "%s", error.text);
    ARENA_APPEND(arena, contexts, context_count, context);
    return context;
}

struct tls_options tls_fixture_node(const char *name, struct credential authority)
{
    struct tls_options options = tls_fixture_files(
        authority.certificate, tls_fixture_issue(tls_fixture_terms(HOLDER_NODE, name), authority));

    options.cluster_name = TLS_CLUSTER;
    options.node_name = name;
    return options;
}
