/* Checks passwords on a thread of its own. All but `running` belongs to the event loop.
 *
 * A remembered password is answered ahead of the queue, but not while another guess at the same
 * user waits there. Otherwise the lack of a quick answer would tell a guesser, at no cost, that the
 * guess was wrong. */
#include "transport/password_checker.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/queue.h>
#include <unistd.h>

#include "access/password.h"
#include "access/user.h"
#include "base/checksum.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "base/table.h"

enum {
    REMEMBERED_MAX = 2 * USERS_MAX
};

struct job {
    STAILQ_ENTRY(job) link;
    struct arena *arena;
    struct password_check check;
    uint64_t record; /* stands for the stored hash */
    uint8_t digest[SHA256_DIGEST_LENGTH];
    uint64_t submitted_us;
    enum password_verdict verdict;
};

STAILQ_HEAD(job_queue, job);

struct password_checker {
    uint64_t wait_max_us;
    uint8_t digest_key[SHA256_DIGEST_LENGTH];
    struct table remembered; /* record -> the digest of its right password */

    struct job_queue waiting;
    struct job_queue judged;
    size_t job_count;
    uint64_t hash_count;

    struct job *running; /* the thread's, until it is joined */
    pthread_t thread;
    int hashed_descriptor;
    struct event *hashed;
    struct event *due;
};

static void job_free(struct job *job)
{
    OPENSSL_cleanse(job->check.password.data, job->check.password.len);
    arena_release(job->arena);
}

static bool is_remembered(const struct password_checker *self, const struct job *job)
{
    const uint8_t *digest = table_get(&self->remembered, job->record);

    return digest != NULL && CRYPTO_memcmp(digest, job->digest, sizeof(job->digest)) == 0;
}

static void forget_all(struct password_checker *self)
{
    size_t position = 0;

    for (void *digest; (digest = table_next(&self->remembered, &position)) != NULL;) {
        free(digest);
    }
    table_release(&self->remembered);
}

static void remember(struct password_checker *self, const struct job *job)
{
    uint8_t *digest = memory_allocate(sizeof(job->digest));

    if (self->remembered.count >= REMEMBERED_MAX) {
        forget_all(self);
    }
    memcpy(digest, job->digest, sizeof(job->digest));
    free(table_remove(&self->remembered, job->record));
    table_put(&self->remembered, job->record, digest);
}

static void judge(struct password_checker *self, struct job *job, enum password_verdict verdict)
{
    job->verdict = verdict;
    STAILQ_INSERT_TAIL(&self->judged, job, link);
    event_active(self->due, 0, 0);
}

static void *run_hash(void *context)
{
    const struct password_checker *self = context;
    struct job *job = self->running;

    job->verdict = password_verify(job->check.hash, job->check.password);
    eventfd_write(self->hashed_descriptor, 1);
    return NULL;
}

/* A thread for each hash costs nothing beside the hash, and needs no lock. */
static bool start_hash(struct password_checker *self, struct job *job)
{
    self->running = job;
    if (pthread_create(&self->thread, NULL, run_hash, self) != 0) {
        self->running = NULL;
        return false;
    }
    self->hash_count++;
    return true;
}

static void advance(struct password_checker *self, uint64_t now_us)
{
    struct job *job;

    while (self->running == NULL && (job = STAILQ_FIRST(&self->waiting)) != NULL) {
        bool is_late = now_us - job->submitted_us > self->wait_max_us;

        STAILQ_REMOVE_HEAD(&self->waiting, link);
        if (!is_late && is_remembered(self, job)) {
            judge(self, job, PASSWORD_RIGHT);
        } else if (is_late || !start_hash(self, job)) {
            judge(self, job, PASSWORD_UNCHECKED);
        }
    }
}

/* A pool that opened many connections at once has waited for this one hash, however long it took.
 */
static void judge_alike(struct password_checker *self, const struct job *right)
{
    struct job_queue others = STAILQ_HEAD_INITIALIZER(others);
    struct job *job;

    while ((job = STAILQ_FIRST(&self->waiting)) != NULL) {
        STAILQ_REMOVE_HEAD(&self->waiting, link);
        if (CRYPTO_memcmp(job->digest, right->digest, sizeof(job->digest)) == 0) {
            judge(self, job, PASSWORD_RIGHT);
        } else {
            STAILQ_INSERT_TAIL(&others, job, link);
        }
    }
    STAILQ_CONCAT(&self->waiting, &others);
}

static void on_hashed(int descriptor, short what, void *context)
{
    struct password_checker *self = context;
    struct job *job = self->running;
    eventfd_t count = 0;

    (void)what;
    if (eventfd_read(descriptor, &count) != 0) {
        return;
    }
    pthread_join(self->thread, NULL);
    self->running = NULL;

    judge(self, job, job->verdict);
    if (job->verdict == PASSWORD_RIGHT) {
        remember(self, job);
        judge_alike(self, job);
    }
    advance(self, loop_now_us());
}

static void on_due(int descriptor, short what, void *context)
{
    struct password_checker *self = context;
    struct job *job;

    (void)descriptor;
    (void)what;
    while ((job = STAILQ_FIRST(&self->judged)) != NULL) {
        STAILQ_REMOVE_HEAD(&self->judged, link);
        self->job_count--;
        job->check.callback(job->check.context, job->check.ticket, job->verdict);
        job_free(job);
    }
}

struct password_checker *password_checker_create(struct loop *loop, uint64_t wait_max_us)
{
    struct password_checker *self = memory_zeroed(1, sizeof(*self));

    self->wait_max_us = wait_max_us;
    STAILQ_INIT(&self->waiting);
    STAILQ_INIT(&self->judged);
    arc4random_buf(self->digest_key, sizeof(self->digest_key));
    self->hashed_descriptor = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    INVARIANT(self->hashed_descriptor >= 0);

    self->hashed =
        loop_new_event(loop, self->hashed_descriptor, EV_READ | EV_PERSIST, on_hashed, self);
    self->due = loop_new_event(loop, -1, 0, on_due, self);
    event_add(self->hashed, NULL);
    return self;
}

void password_checker_destroy(struct password_checker *self)
{
    struct job *job;

    if (self->running != NULL) {
        pthread_join(self->thread, NULL);
        job_free(self->running);
    }
    STAILQ_CONCAT(&self->waiting, &self->judged);
    while ((job = STAILQ_FIRST(&self->waiting)) != NULL) {
        STAILQ_REMOVE_HEAD(&self->waiting, link);
        job_free(job);
    }

    event_free(self->due);
    event_free(self->hashed);
    close(self->hashed_descriptor);
    forget_all(self);
    free(self);
}

static struct job *job_create(const struct password_checker *self,
                              const struct password_check *check)
{
    struct arena *arena = arena_create();
    struct job *job = arena_zeroed(arena, 1, sizeof(*job));
    PasswordHash decoy = password_decoy();

    job->arena = arena;
    job->check = *check;
    job->check.hash = message_copy(check->hash != NULL ? check->hash : &decoy, arena);
    job->check.password = arena_copy_bytes(arena, check->password);
    job->submitted_us = loop_now_us();

    /* The digest covers the stored hash too, so two records that collide here share nothing. */
    Bytes record = message_pack(job->check.hash, arena);
    uint8_t *text = arena_allocate(arena, record.len + check->password.len);
    size_t size = (size_t)(bytes_write(bytes_write(text, record), check->password) - text);
    const uint8_t *digest = HMAC(EVP_sha256(), self->digest_key, sizeof(self->digest_key), text,
                                 size, job->digest, NULL);
    INVARIANT(digest != NULL);
    OPENSSL_cleanse(text, size);
    job->record = hash_bytes(record, 0);
    return job;
}

static bool has_guess_pending(const struct password_checker *self, uint64_t record)
{
    for (struct job *job = STAILQ_FIRST(&self->waiting); job; job = STAILQ_NEXT(job, link)) {
        if (job->record == record) {
            return true;
        }
    }
    return self->running != NULL && self->running->record == record;
}

bool password_checker_submit(struct password_checker *self, const struct password_check *check)
{
    if (self->job_count >= PASSWORD_CHECKS_MAX) {
        return false;
    }

    struct job *job = job_create(self, check);
    self->job_count++;
    if (is_remembered(self, job) && !has_guess_pending(self, job->record)) {
        judge(self, job, PASSWORD_RIGHT);
    } else {
        STAILQ_INSERT_TAIL(&self->waiting, job, link);
        advance(self, job->submitted_us);
    }
    return true;
}

uint64_t password_checker_hash_count(const struct password_checker *self)
{
    return self->hash_count;
}
