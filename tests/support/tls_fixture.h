/* Authorities, certificates and TLS contexts for a test, with their files in a directory. */
#ifndef TESTS_SUPPORT_TLS_FIXTURE_H
#define TESTS_SUPPORT_TLS_FIXTURE_H

#include "net/tls_context.h"
#include "pki/issue.h"

#define TLS_CLUSTER "test"

/* All that the calls below return lives until the teardown. */
void tls_fixture_setup(void);
void tls_fixture_teardown(void);

struct credential tls_fixture_authority(void);

/* Valid from now for a year, in TLS_CLUSTER. */
struct certificate tls_fixture_terms(enum holder_role role, const char *name);
struct credential tls_fixture_issue(struct certificate terms, struct credential authority);

/* Writes three new files. The options are a client's. */
struct tls_options tls_fixture_files(const char *trusted, struct credential own);
void tls_fixture_write(const char *path, const char *text);

/* The files must be good. */
struct tls_context *tls_fixture_context(struct tls_options options);

/* The files of a node that trusts the authority that signed it, with a daemon's options. */
struct tls_options tls_fixture_node(const char *name, struct credential authority);

#endif
