/* Reads the list of nodes from arguments and from files. */
#include "cli/deploy/roster.h"

#include <strings.h>

#include "base/limits.h"
#include "base/memory.h"
#include "cli/output.h"
#include "ring/admission.h"

#define BLANKS " \t"
#define DELIMITERS ",;"
#define ABSENT SIZE_MAX

enum {
    DEFAULT_CLIENT_PORT = 7400,
    PORT_SPAN = ROSTER_PORT_STEP * (ROSTER_PORT_COUNT - 1),
    ROWS_MAX = 4 * NODES_MAX,
};

enum column {
    COLUMN_NAME,
    COLUMN_ADDRESS,
    COLUMN_ZONE,
    COLUMN_COUNT,
};

static const struct {
    const char *title;
    enum column column;
} titles[] = {
    {"name", COLUMN_NAME},    {"node", COLUMN_NAME},  {"address", COLUMN_ADDRESS},
    {"host", COLUMN_ADDRESS}, {"ip", COLUMN_ADDRESS}, {"zone", COLUMN_ZONE},
};

struct row {
    const char **fields; /* the last is not empty */
    size_t count;
    size_t line;
};

struct layout {
    size_t position[COLUMN_COUNT];
    size_t width;
};

static const struct layout usual_layout = {{0, 1, 2}, COLUMN_COUNT};

bool roster_check_name(const char *name, const char *what, struct arena *arena, struct error *error)
{
    if (name[0] == '\0' || name[0] == '.' || name[0] == '-' || !admission_is_name(name)) {
        return error_set(error,
                         "%s cannot name a %s: use 1 to %d letters, digits, '_', '-' and '.', "
                         "with neither of the last two first",
                         output_quote(bytes_of_text(name), arena), what, NAME_MAX_BYTES);
    }
    return true;
}

static bool share_a_port(const struct address *a, const struct address *b)
{
    int distance = abs(a->port - b->port);

    return strcmp(a->host, b->host) == 0 && distance <= PORT_SPAN &&
           distance % ROSTER_PORT_STEP == 0;
}

bool roster_add(struct roster *self, const struct roster_node *node, struct error *error)
{
    for (const struct roster_node *other = self->nodes;
         other != NULL && other < self->nodes + self->count; other++) {
        if (strcasecmp(other->name, node->name) == 0) {
            return error_set(error, "there is a node named %s already", other->name);
        }
        if (share_a_port(&other->address, &node->address)) {
            return error_set(error, "%s and %s would share a port on %s; give each its own address",
                             other->name, node->name, node->address.host);
        }
    }
    if (self->count == NODES_MAX) {
        return error_set(error, "a cluster has at most %d nodes", NODES_MAX);
    }
    ARENA_APPEND(self->arena, self->nodes, self->count, *node);
    return true;
}

/* The port may be left out, and then an IPv6 address needs no brackets. */
static bool parse_address(const char *text, struct address *address, struct arena *arena,
                          struct error *error)
{
    const char *colon = strchr(text, ':');

    if (colon == NULL || text[strlen(text) - 1] == ']') {
        text = arena_print(arena, "%s:%d", text, DEFAULT_CLIENT_PORT);
    } else if (text[0] != '[' && colon != strrchr(text, ':')) {
        text = arena_print(arena, "[%s]:%d", text, DEFAULT_CLIENT_PORT);
    }

    if (!address_parse(text, address, error)) {
        return false;
    }
    if (address_is_wildcard(address) || strchr(address->host, '%') != NULL) {
        return error_set(error, "expected an address that other machines can dial, not %s",
                         address->host);
    }
    if (address->port > UINT16_MAX - PORT_SPAN) {
        return error_set(error, "expected a port of at most %d, since a node's go up by %d",
                         UINT16_MAX - PORT_SPAN, PORT_SPAN);
    }
    return true;
}

static const char *field_of(const struct row *row, const struct layout *layout, enum column column)
{
    size_t position = layout->position[column];

    return position < row->count ? row->fields[position] : "";
}

static bool add_row(struct roster *self, const struct row *row, const struct layout *layout,
                    struct error *error)
{
    const char *address = field_of(row, layout, COLUMN_ADDRESS);
    const char *zone = field_of(row, layout, COLUMN_ZONE);
    struct roster_node node = {
        .name = field_of(row, layout, COLUMN_NAME),
        .zone = zone[0] != '\0' ? zone : NULL,
    };

    if (address[0] == '\0' || row->count > layout->width) {
        return error_set(error, "expected a name, an address and perhaps a zone, as in "
                                "n1=10.0.0.1,east");
    }
    return roster_check_name(node.name, "node", self->arena, error) &&
           parse_address(address, &node.address, self->arena, error) &&
           (node.zone == NULL || roster_check_name(zone, "zone", self->arena, error)) &&
           roster_add(self, &node, error);
}

/* Takes blanks and quotes off both ends. */
static const char *trim(char *field)
{
    static const char padding[] = BLANKS "\"'";
    size_t length = strlen(field);

    while (length > 0 && strchr(padding, field[length - 1]) != NULL) {
        field[--length] = '\0';
    }
    return field + strspn(field, padding);
}

/* Between commas or semicolons a field may be empty; a run of blanks is one gap. */
static struct row split(const char *line, struct arena *arena)
{
    char *rest = arena_print(arena, "%.*s", (int)strcspn(line, "#"), line);
    text_plain_blanks(rest);

    bool is_delimited = strpbrk(rest, DELIMITERS) != NULL;
    struct row row = {0};
    size_t filled = 0;
    while (rest != NULL) {
        const char *field = trim(strsep(&rest, is_delimited ? DELIMITERS "=" : BLANKS "="));
        if (is_delimited || field[0] != '\0') {
            ARENA_APPEND(arena, row.fields, row.count, field);
        }
        filled = field[0] != '\0' ? row.count : filled;
    }
    row.count = filled;
    return row;
}

bool roster_add_argument(struct roster *self, const char *argument, struct error *error)
{
    struct row row = split(argument, self->arena);

    return add_row(self, &row, &usual_layout, error) ||
           error_wrap(error, "%s", output_quote(bytes_of_text(argument), self->arena));
}

/* Whether the row names the columns. If so, `stray` is a title that means nothing here, or NULL. */
static bool read_titles(const struct row *row, struct layout *layout, const char **stray)
{
    *layout = (struct layout){{ABSENT, ABSENT, ABSENT}, row->count};
    *stray = NULL;
    size_t found = 0;

    for (size_t i = 0; i < row->count; i++) {
        size_t known = 0;
        while (known < COUNT_OF(titles) && strcasecmp(titles[known].title, row->fields[i]) != 0) {
            known++;
        }
        if (known < COUNT_OF(titles) && layout->position[titles[known].column] == ABSENT) {
            layout->position[titles[known].column] = i;
            found++;
        } else if (row->fields[i][0] != '\0') {
            *stray = row->fields[i];
        }
    }
    return found > 1;
}

static bool read_rows(struct text_file *file, const char *name, struct row **rows, size_t *count,
                      struct arena *arena, struct error *error)
{
    Bytes line;
    enum text_status status = text_file_read_line(file, &line, error);

    for (; status == TEXT_LINE; status = text_file_read_line(file, &line, error)) {
        struct row row = split((const char *)line.data, arena);
        row.line = text_file_line_number(file);

        if (strlen((const char *)line.data) != line.len) {
            return error_set(error, "%s:%zu: expected UTF-8, or UTF-16 with a byte order mark",
                             name, row.line);
        }
        if (*count == ROWS_MAX) {
            return error_set(error, "%s: a cluster has at most %d nodes", name, NODES_MAX);
        }
        if (row.count > 0) {
            ARENA_APPEND(arena, *rows, *count, row);
        }
    }
    return status == TEXT_END;
}

bool roster_add_file(struct roster *self, struct text_file *file, const char *name,
                     struct error *error)
{
    struct row *rows = NULL;
    size_t count = 0;
    if (!read_rows(file, name, &rows, &count, self->arena, error)) {
        return false;
    }

    /* What stands above the columns' titles is a heading. */
    struct layout layout;
    const char *stray = NULL;
    size_t first = 0;
    while (first < count && !read_titles(&rows[first], &layout, &stray)) {
        first++;
    }
    if (first == count) {
        first = 0;
        layout = usual_layout;
    }

    for (size_t i = first; i < count; i++) {
        struct layout titled;
        if (!read_titles(&rows[i], &titled, &stray)) {
            if (!add_row(self, &rows[i], &layout, error)) {
                return error_wrap(error, "%s:%zu", name, rows[i].line);
            }
        } else if (titled.position[COLUMN_NAME] == ABSENT ||
                   titled.position[COLUMN_ADDRESS] == ABSENT) {
            return error_set(error, "%s:%zu: expected the columns name and address", name,
                             rows[i].line);
        } else if (stray != NULL && titled.position[COLUMN_ZONE] == ABSENT) {
            return error_set(error, "%s:%zu: expected the columns name, address and zone, not %s",
                             name, rows[i].line, output_quote(bytes_of_text(stray), self->arena));
        } else {
            layout = titled;
        }
    }
    return true;
}
