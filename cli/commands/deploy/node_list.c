/* Reads the list of nodes from arguments and from files. */
#include "cli/commands/deploy/node_list.h"

#include <arpa/inet.h>
#include <limits.h>
#include <strings.h>

#include "base/limits.h"
#include "base/memory.h"
#include "cli/commands/deploy/cells.h"
#include "cli/output.h"
#include "ring/admission.h"

#define DIGITS "0123456789"
#define ABSENT SIZE_MAX

enum {
    DEFAULT_CLIENT_PORT = 7400,
    PORT_SPAN = NODE_LIST_PORT_STEP * (NODE_LIST_PORT_COUNT - 1),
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
    const char *text;
    size_t line;
};

struct layout {
    size_t position[COLUMN_COUNT];
    size_t width;
    const char *stray; /* a title that means nothing here, or NULL */
    struct cell_format format;
    bool has_titles;
};

static const struct layout usual_layout = {.position = {0, 1, 2}, .width = COLUMN_COUNT};

bool node_list_check_name(const char *name, const char *what, struct arena *arena,
                          struct error *error)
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
           distance % NODE_LIST_PORT_STEP == 0;
}

bool node_list_add(struct node_list *self, const struct listed_node *node, struct error *error)
{
    for (const struct listed_node *other = self->nodes;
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

static const char *field_of(const struct cells *cells, const struct layout *layout,
                            enum column column)
{
    size_t position = layout->position[column];

    return position < cells->count ? cells->texts[position] : "";
}

static bool is_ipv4(const char *text)
{
    struct in_addr ignored;

    return inet_pton(AF_INET, text, &ignored) == 1;
}

/* Any word of a heading can pass for such a host name. */
static bool is_bare_host(const char *address)
{
    return strpbrk(address, ".:") == NULL && strcasecmp(address, "localhost") != 0;
}

static bool read_node(const struct cells *cells, const struct layout *layout,
                      struct listed_node *node, struct arena *arena, struct error *error)
{
    const char *address = field_of(cells, layout, COLUMN_ADDRESS);
    const char *zone = field_of(cells, layout, COLUMN_ZONE);

    *node = (struct listed_node){
        .name = field_of(cells, layout, COLUMN_NAME),
        .zone = zone[0] != '\0' ? zone : NULL,
    };

    const char *flaw = cells->has_open_quote          ? "a quote is not closed"
                       : address[0] == '\0'           ? "the address is missing"
                       : cells->count > layout->width ? "there are more cells than columns"
                                                      : NULL;
    if (flaw != NULL) {
        return error_set(error,
                         "expected a name, an address and perhaps a zone, as in "
                         "n1=10.0.0.1,east, but %s",
                         flaw);
    }
    return node_list_check_name(node->name, "node", arena, error) &&
           parse_address(address, &node->address, arena, error) &&
           (node->zone == NULL || node_list_check_name(zone, "zone", arena, error));
}

bool node_list_add_argument(struct node_list *self, const char *argument, struct error *error)
{
    struct cells cells = cells_split(argument, usual_layout.format, self->arena);
    struct listed_node node;

    return (read_node(&cells, &usual_layout, &node, self->arena, error) &&
            node_list_add(self, &node, error)) ||
           error_wrap(error, "%s", output_quote(bytes_of_text(argument), self->arena));
}

/* Whether the cells name the columns. */
static bool match_titles(const struct cells *cells, struct layout *layout)
{
    size_t found = 0;

    *layout = (struct layout){
        .position = {ABSENT, ABSENT, ABSENT}, .width = cells->count, .has_titles = true};
    for (size_t i = 0; i < cells->count; i++) {
        size_t known = 0;
        while (known < COUNT_OF(titles) && strcasecmp(titles[known].title, cells->texts[i]) != 0) {
            known++;
        }
        if (known < COUNT_OF(titles) && layout->position[titles[known].column] == ABSENT) {
            layout->position[titles[known].column] = i;
            found++;
        } else if (cells->texts[i][0] != '\0') {
            layout->stray = cells->texts[i];
            layout->format.free_text |= i < sizeof(uint64_t) * CHAR_BIT ? UINT64_C(1) << i : 0;
        }
    }
    return found > 1;
}

static bool has_needed_columns(const struct layout *layout)
{
    return layout->position[COLUMN_NAME] != ABSENT && layout->position[COLUMN_ADDRESS] != ABSENT;
}

/* A further column can hold any text, so in a table that has one, only the titles' delimiter
 * counts. Several tabs in a row only line the titles up. */
static bool read_titles(const struct row *row, struct layout *layout, struct arena *arena)
{
    for (const char *each = strstr(row->text, "\t\t") == NULL ? "\t,;" : ",;"; *each != '\0';
         each++) {
        struct cells cells =
            cells_split(row->text, (struct cell_format){.delimiter = *each}, arena);

        if (match_titles(&cells, layout) && layout->stray != NULL && has_needed_columns(layout)) {
            layout->format.delimiter = *each;
            return true;
        }
    }

    struct cells cells = cells_split(row->text, usual_layout.format, arena);
    return match_titles(&cells, layout);
}

static bool check_titles(const struct layout *layout, struct arena *arena, struct error *error)
{
    if (!has_needed_columns(layout)) {
        return error_set(error, "expected the columns name and address");
    }
    return layout->stray == NULL || layout->position[COLUMN_ZONE] != ABSENT ||
           error_set(error, "expected the columns name, address and zone, not %s",
                     output_quote(bytes_of_text(layout->stray), arena));
}

/* Excel's note of its delimiter, and the fence around a list that was copied from a page. */
static bool is_markup(const char *line)
{
    return (strncasecmp(line, "sep=", strlen("sep=")) == 0 && strlen(line) == strlen("sep=,")) ||
           strncmp(line, "```", strlen("```")) == 0;
}

static bool read_rows(struct text_file *file, const char *name, struct row **rows, size_t *count,
                      struct arena *arena, struct error *error)
{
    Bytes line;
    enum text_status status = text_file_read_line(file, &line, error);

    for (; status == TEXT_LINE; status = text_file_read_line(file, &line, error)) {
        struct row row = {arena_print(arena, "%s", line.data), text_file_line_number(file)};
        struct cells cells = cells_split(row.text, usual_layout.format, arena);

        if (strlen(row.text) != line.len) {
            return error_set(error, "%s:%zu: expected UTF-8, or UTF-16 with a byte order mark",
                             name, row.line);
        }
        if (*count == ROWS_MAX) {
            return error_set(error, "%s: a cluster has at most %d nodes", name, NODES_MAX);
        }
        if ((cells.count > 0 || cells.has_open_quote) && !is_markup(row.text)) {
            ARENA_APPEND(arena, *rows, *count, row);
        }
    }
    return status == TEXT_END;
}

/* Without titles, nothing but the look of its cells shows that a row is no node. */
static bool check_untitled(const struct cells *cells, bool others_have_full_addresses,
                           struct arena *arena, struct error *error)
{
    const char *address = field_of(cells, &usual_layout, COLUMN_ADDRESS);

    if (!is_bare_host(address)) {
        return true;
    }
    if (is_ipv4(field_of(cells, &usual_layout, COLUMN_NAME)) ||
        is_ipv4(field_of(cells, &usual_layout, COLUMN_ZONE))) {
        return error_set(error, "expected the address in the second column; for another order, "
                                "start with a line such as `address name zone`");
    }

    bool is_number = address[strspn(address, DIGITS "-")] == '\0';
    bool is_numbered = strpbrk(address, DIGITS) != NULL || strpbrk(cells->texts[0], DIGITS) != NULL;
    return (!is_number && (is_numbered || !others_have_full_addresses)) ||
           error_set(error,
                     "expected a node, but %s looks like no address. If the line is a heading, "
                     "start it with #; if that is a host, add :%d",
                     output_quote(bytes_of_text(address), arena), DEFAULT_CLIENT_PORT);
}

static bool has_full_address(const struct row *row, const struct layout *layout,
                             struct arena *arena)
{
    struct cells cells = cells_split(row->text, layout->format, arena);
    struct listed_node node;
    struct error ignored;

    return read_node(&cells, layout, &node, arena, &ignored) &&
           !is_bare_host(field_of(&cells, layout, COLUMN_ADDRESS));
}

/* What is known of a file before its rows are taken. */
struct sheet {
    struct layout layout;           /* of the row that is next */
    const struct row *first_titles; /* or NULL. What stands above them is a heading. */
    bool has_full_addresses;
};

static bool take_row(struct node_list *self, struct sheet *sheet, const struct row *row,
                     struct error *error)
{
    struct cells cells = cells_split(row->text, sheet->layout.format, self->arena);
    struct listed_node node;
    struct layout titled;

    if (cells.has_open_quote) {
        return error_set(error, "expected a closing quote on this line; take the line break out "
                                "of the cell, or add the quote");
    }
    if (read_titles(row, &titled, self->arena)) {
        sheet->layout = titled;
        return check_titles(&titled, self->arena, error);
    }
    if (sheet->first_titles != NULL && row < sheet->first_titles) {
        return !(has_full_address(row, &sheet->layout, self->arena) ||
                 has_full_address(row, &usual_layout, self->arena)) ||
               error_set(error,
                         "expected no node above the titles in line %zu; move it below them, or "
                         "start the line with #",
                         sheet->first_titles->line);
    }
    return read_node(&cells, &sheet->layout, &node, self->arena, error) &&
           (sheet->layout.has_titles ||
            check_untitled(&cells, sheet->has_full_addresses, self->arena, error)) &&
           node_list_add(self, &node, error);
}

bool node_list_add_file(struct node_list *self, struct text_file *file, const char *name,
                        struct error *error)
{
    struct row *rows = NULL;
    size_t count = 0;
    if (!read_rows(file, name, &rows, &count, self->arena, error)) {
        return false;
    }

    struct sheet sheet = {.layout = usual_layout};
    for (size_t i = 0; i < count && sheet.first_titles == NULL; i++) {
        struct layout titled;

        sheet.has_full_addresses |= has_full_address(&rows[i], &usual_layout, self->arena);
        if (read_titles(&rows[i], &titled, self->arena)) {
            sheet.first_titles = &rows[i];
            sheet.layout = titled;
        }
    }

    for (size_t i = 0; i < count; i++) {
        if (!take_row(self, &sheet, &rows[i], error)) {
            return error_wrap(error, "%s:%zu", name, rows[i].line);
        }
    }
    return true;
}
