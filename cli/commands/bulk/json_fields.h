/* Reads the fields of a JSON object as people and their tools write them. */
#ifndef CLI_COMMANDS_BULK_JSON_FIELDS_H
#define CLI_COMMANDS_BULK_JSON_FIELDS_H

#include <jansson.h>

#include "base/buffer.h"
#include "base/error.h"

enum {
    JSON_FIELDS_MAX = 12
};

/* Set the first two, and zero the rest. */
struct json_fields {
    const char *const *names; /* ends with NULL */
    const char *advice;       /* says which fields there are */
    json_t *at[JSON_FIELDS_MAX];
};

/* Names may be in any case, and a field that is null counts as absent. */
bool json_fields_sort(struct json_fields *self, json_t *object, struct error *error);

/* From the field `plain`, or from the next, which is its form in base64. `*bytes` comes in as the
 * string for which an empty array stands, if any, and otherwise lies in `room`. */
bool json_fields_bytes(const struct json_fields *self, size_t plain, struct buffer *room,
                       Bytes *bytes, struct error *error);

/* These leave it alone if the field is absent. */
bool json_fields_database(const struct json_fields *self, size_t field, uint32_t *database,
                          struct error *error);
bool json_fields_expiry(const struct json_fields *self, size_t field, int64_t *expiry_ms,
                        struct error *error);

bool json_whole_number(const json_t *member, int64_t *number);

#endif
