/* Reads what a Redis server says of itself. */
#include "cli/commands/bulk/redis_status.h"

#include <ctype.h>

#include "types/number.h"

/* Of a line of CLUSTER NODES. Its slots follow. */
enum {
    FIELD_ID,
    FIELD_ADDRESS,
    FIELD_FLAGS,
    FIELD_EPOCH = 6,
    FIELD_COUNT = 8,
};

const char *redis_info_field(const char *info, const char *name, struct arena *arena)
{
    const char *start = arena_print(arena, "\n%s:", name);
    const char *found = strstr(info, start);
    if (found == NULL) {
        return "";
    }

    found += strlen(start);
    char *value = arena_print(arena, "%.*s", (int)strcspn(found, "\r\n"), found);
    for (char *each = value; *each != '\0'; each++) {
        *each = isprint((unsigned char)*each) ? *each : '?';
    }
    return value;
}

static bool has_flag(const char *flags, const char *flag, struct arena *arena)
{
    return strstr(arena_print(arena, ",%s,", flags), arena_print(arena, ",%s,", flag)) != NULL;
}

static bool read_number(const char *text, int64_t limit, int64_t *number)
{
    return number_parse_integer(bytes_of_text(text), number) && *number >= 0 && *number < limit;
}

/* IP:PORT@BUS_PORT,NAME. An IPv6 address has no brackets. */
static bool read_address(char *text, struct address *address, struct arena *arena)
{
    text[strcspn(text, "@,")] = '\0';

    char *colon = strrchr(text, ':');
    int64_t port = 0;
    struct error ignored;
    if (colon == NULL || !read_number(colon + 1, UINT16_MAX + 1, &port)) {
        return false;
    }

    *colon = '\0';
    *address = (struct address){.port = (uint16_t)port};
    return text[0] == '\0' ||
           address_parse(
               arena_print(arena, strchr(text, ':') != NULL ? "[%s]:%s" : "%s:%s", text, colon + 1),
               address, &ignored);
}

/* Each is N, N-M, or in brackets a slot that is on its way. */
static bool read_slots(char *slots, struct redis_master *master)
{
    while (slots != NULL) {
        char *last_text = strsep(&slots, " ");
        if (last_text[0] == '[') {
            master->is_moving_slots = true;
            continue;
        }

        const char *first_text = strsep(&last_text, "-");
        int64_t first = 0;
        int64_t last = 0;
        if (!read_number(first_text, REDIS_SLOT_COUNT, &first) ||
            !read_number(last_text != NULL ? last_text : first_text, REDIS_SLOT_COUNT, &last) ||
            last < first || master->slot_count + (last - first) >= REDIS_SLOT_COUNT) {
            return false;
        }
        master->slot_count += (uint32_t)(last - first + 1);
    }
    return true;
}

static bool read_node(char *line, struct redis_cluster *cluster, struct arena *arena)
{
    char *fields[FIELD_COUNT];

    for (size_t i = 0; i < FIELD_COUNT; i++) {
        if ((fields[i] = strsep(&line, " ")) == NULL) {
            return false;
        }
    }
    if (line == NULL || !has_flag(fields[FIELD_FLAGS], "master", arena)) {
        return true;
    }

    struct redis_master master = {
        .id = fields[FIELD_ID],
        .is_myself = has_flag(fields[FIELD_FLAGS], "myself", arena),
        .assignment = arena_print(arena, "%s %s", fields[FIELD_EPOCH], line),
    };
    if (!read_address(fields[FIELD_ADDRESS], &master.address, arena) ||
        !read_slots(line, &master)) {
        return false;
    }
    ARENA_APPEND(arena, cluster->masters, cluster->master_count, master);
    return true;
}

bool redis_cluster_parse(const char *nodes, struct redis_cluster *cluster, struct arena *arena,
                         struct error *error)
{
    char *rest = arena_print(arena, "%s", nodes);

    *cluster = (struct redis_cluster){0};
    while (rest != NULL) {
        char *line = strsep(&rest, "\r\n");

        if (line[0] != '\0' && !read_node(line, cluster, arena)) {
            return error_set(error, "its reply to CLUSTER NODES is not as Redis writes it");
        }
    }
    return true;
}
