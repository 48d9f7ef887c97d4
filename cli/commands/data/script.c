/* The text form of a transaction: one operation for each line or argument. */
#include "cli/commands/data/script.h"

#include <inttypes.h>
#include <strings.h>

#include "base/memory.h"
#include "cli/number.h"
#include "cli/output.h"
#include "cli/words.h"
#include "client/txn.h"

/* A line, as a verb's parser gets it. */
struct statement {
    struct rv_txn *txn;
    struct rv_bytes key;
    const Bytes *rest; /* the words after the key */
    size_t rest_count;
    size_t value_bytes; /* set by the parser */
    struct arena *arena;

    /* A parser that fails and leaves this alone means that the words do not fit the verb's form. */
    struct error *error;
};

struct verb {
    const char *name;
    const char *form;
    bool (*parse)(struct statement *statement);
};

static bool is_keyword(Bytes word, const char *keyword)
{
    return word.len == strlen(keyword) &&
           strncasecmp((const char *)word.data, keyword, word.len) == 0;
}

static bool read_integer(const struct statement *self, Bytes word, int64_t *number)
{
    return parse_integer(word, number) ||
           error_set(self->error, "%s is not a whole number that fits in 64 bits",
                     output_quote(word, self->arena));
}

static bool read_seconds(const struct statement *self, Bytes word, int64_t *duration_ms)
{
    return parse_seconds(word, duration_ms) ||
           error_set(self->error, "%s is not a number of seconds above 0",
                     output_quote(word, self->arena));
}

static bool parse_get(struct statement *self)
{
    if (self->rest_count != 0) {
        return false;
    }
    rv_txn_get(self->txn, self->key);
    return true;
}

static bool parse_del(struct statement *self)
{
    if (self->rest_count != 0) {
        return false;
    }
    rv_txn_del(self->txn, self->key);
    return true;
}

static bool parse_put(struct statement *self)
{
    int64_t ttl_ms = 0;
    bool has_ttl = self->rest_count == 3 && is_keyword(self->rest[1], "ttl");

    if (has_ttl ? !read_seconds(self, self->rest[2], &ttl_ms) : self->rest_count != 1) {
        return false;
    }
    self->value_bytes = self->rest[0].len;
    rv_txn_put(self->txn, self->key, bytes_to_public(self->rest[0]), ttl_ms);
    return true;
}

static bool parse_expire(struct statement *self)
{
    int64_t ttl_ms = 0;

    if (self->rest_count != 1 ||
        (!is_keyword(self->rest[0], "never") && !read_seconds(self, self->rest[0], &ttl_ms))) {
        return false;
    }
    rv_txn_expire(self->txn, self->key, ttl_ms);
    return true;
}

static bool parse_add(struct statement *self)
{
    int64_t delta = 0;
    int64_t min = INT64_MIN;
    int64_t max = INT64_MAX;
    bool has_min = false;
    bool has_max = false;

    if (self->rest_count % 2 == 0 || !read_integer(self, self->rest[0], &delta)) {
        return false;
    }
    for (size_t i = 1; i < self->rest_count; i += 2) {
        bool is_min = !has_min && is_keyword(self->rest[i], "min");
        bool is_max = !has_max && is_keyword(self->rest[i], "max");
        if ((!is_min && !is_max) || !read_integer(self, self->rest[i + 1], is_min ? &min : &max)) {
            return false;
        }
        has_min |= is_min;
        has_max |= is_max;
    }

    if (min > max) {
        return error_set(self->error, "min %" PRId64 " is above max %" PRId64, min, max);
    }
    rv_txn_add(self->txn, self->key, delta, min, max);
    return true;
}

static bool parse_check(struct statement *self)
{
    const Bytes *rest = self->rest;
    int64_t version = 0;

    if (self->rest_count == 1 && is_keyword(rest[0], "exists")) {
        rv_txn_check_exists(self->txn, self->key);
    } else if (self->rest_count == 1 && is_keyword(rest[0], "absent")) {
        rv_txn_check_absent(self->txn, self->key);
    } else if (self->rest_count == 2 && is_keyword(rest[0], "=")) {
        self->value_bytes = rest[1].len;
        rv_txn_check_value(self->txn, self->key, bytes_to_public(rest[1]));
    } else if (self->rest_count == 2 && is_keyword(rest[0], "version") &&
               read_integer(self, rest[1], &version)) {
        if (version < 0) {
            return error_set(self->error, "a version is never negative");
        }
        rv_txn_check_version(self->txn, self->key, (uint64_t)version);
    } else {
        return false;
    }
    return true;
}

static const struct verb verbs[] = {
    {"get", "`get KEY`", parse_get},
    {"put", "`put KEY VALUE [ttl SECONDS]`, with quotes around a value that has spaces", parse_put},
    {"del", "`del KEY`", parse_del},
    {"add", "`add KEY DELTA [min N] [max N]`", parse_add},
    {"expire", "`expire KEY SECONDS` or `expire KEY never`", parse_expire},
    {"check", "`check KEY` and then `= VALUE`, `version N`, `exists` or `absent`", parse_check},
};

static const struct verb *find_verb(Bytes word)
{
    for (size_t i = 0; i < COUNT_OF(verbs); i++) {
        if (is_keyword(word, verbs[i].name)) {
            return &verbs[i];
        }
    }
    return NULL;
}

/* The library checks these too, but only here is the line known and endless input cut short. */
static bool count_against_limits(struct script *self, const struct statement *statement,
                                 struct error *error)
{
    self->size_bytes += statement->key.size + statement->value_bytes;

    if (statement->key.size > KEY_MAX_BYTES) {
        return error_set(error, "the key is past the limit of %" PRIu64 " KiB",
                         KEY_MAX_BYTES / KIB);
    }
    if (statement->value_bytes > VALUE_MAX_BYTES) {
        return error_set(error, "the value is past the limit of %" PRIu64 " MiB",
                         VALUE_MAX_BYTES / MIB);
    }
    if (self->size_bytes > TRANSACTION_MAX_BYTES) {
        return error_set(error, "the transaction is past the limit of %" PRIu64 " MiB",
                         TRANSACTION_MAX_BYTES / MIB);
    }
    if (self->step_count == TRANSACTION_MAX_OPS) {
        return error_set(error, "the transaction is past the limit of %d operations",
                         TRANSACTION_MAX_OPS);
    }
    return true;
}

static bool add_words(struct script *self, const struct words *words, size_t number,
                      struct arena *scratch, struct error *error)
{
    const struct verb *verb = find_verb(words->at[0]);
    if (verb == NULL) {
        return error_set(error,
                         "%s is not an operation: expected get, put, del, add, expire or check",
                         output_quote(words->at[0], scratch));
    }

    error_set(error, "expected %s", verb->form);
    if (words->count < 2) {
        return false;
    }

    struct statement statement = {
        .txn = self->txn,
        .key = bytes_to_public(words->at[1]),
        .rest = words->at + 2,
        .rest_count = words->count - 2,
        .arena = scratch,
        .error = error,
    };
    if (!verb->parse(&statement) || !count_against_limits(self, &statement, error)) {
        return false;
    }

    struct script_step step = {verb->name, arena_copy_bytes(self->arena, words->at[1]), number};
    ARENA_APPEND(self->arena, self->steps, self->step_count, step);
    return true;
}

bool script_add_line(struct script *self, Bytes line, size_t number, struct error *error)
{
    struct arena *scratch = arena_create();
    struct words words;
    bool good = words_split(line, &words, scratch, error) &&
                (words.count == 0 || add_words(self, &words, number, scratch, error));

    arena_release(scratch);
    return good;
}

bool script_add_file(struct script *self, struct text_file *file, const char *name,
                     struct error *error)
{
    enum text_status status = TEXT_END;
    Bytes line;

    while ((status = text_file_read_line(file, &line, error)) == TEXT_LINE) {
        size_t number = text_file_line_number(file);
        if (!output_is_utf8(line)) {
            /* Taken as it is, a key from a legacy code page would silently be another key. */
            return error_set(
                error,
                "%s:%zu: the line is not UTF-8: save the file as UTF-8, or write other "
                "bytes as $'\\xHH'",
                name, number);
        }
        if (!script_add_line(self, line, number, error)) {
            return error_wrap(error, "%s:%zu", name, number);
        }
    }
    return status == TEXT_END;
}
