/* Splits one line of a table into its cells. */
#include "cli/commands/deploy/cells.h"

#include <limits.h>

#include "base/text_file.h"

#define BLANKS " \t"
#define PUNCTUATION ",;"

/* Takes blanks and quotes off both ends. */
static const char *trim(const char *start, size_t length, struct arena *arena)
{
    static const char padding[] = BLANKS "\"'";

    while (length > 0 && strchr(padding, start[length - 1]) != NULL) {
        length--;
    }

    const char *text = arena_print(arena, "%.*s", (int)length, start);
    return text + strspn(text, padding);
}

/* A quote counts only at the start of a cell, and two in a row stand for one. NULL if it is not
 * closed. */
static const char *skip_quoted(const char *cell, const char *delimiters)
{
    const char *at = cell;

    while (*at != '\0' && strchr(BLANKS, *at) != NULL && strchr(delimiters, *at) == NULL) {
        at++;
    }
    while (at != NULL && *at == '"') {
        at = strchr(at + 1, '"');
        at = at != NULL ? at + 1 : NULL;
    }
    return at;
}

static bool is_free_text(struct cell_format format, size_t position)
{
    return position < sizeof(format.free_text) * CHAR_BIT && (format.free_text >> position & 1);
}

static struct cells split_at(const char *line, const char *delimiters, bool keeps_empty,
                             struct cell_format format, struct arena *arena)
{
    const char *ends = arena_print(arena, "%s#", delimiters);
    struct cells cells = {0};
    size_t filled = 0;

    for (const char *cell = line, *end;; cell = end + 1) {
        if ((end = skip_quoted(cell, delimiters)) == NULL) {
            cells.has_open_quote = true;
            break;
        }
        end += strcspn(end, is_free_text(format, cells.count) ? delimiters : ends);

        const char *text = trim(cell, (size_t)(end - cell), arena);
        if (keeps_empty || text[0] != '\0') {
            ARENA_APPEND(arena, cells.texts, cells.count, text);
        }
        filled = text[0] != '\0' ? cells.count : filled;
        if (*end == '\0' || *end == '#') {
            break;
        }
        cells.has_delimiter = true;
    }
    cells.count = filled;
    return cells;
}

static struct cells split_freely(const char *line, struct arena *arena)
{
    struct cell_format none = {0};

    return split_at(line, PUNCTUATION, true, none, arena).has_delimiter
               ? split_at(line, PUNCTUATION "=", true, none, arena)
               : split_at(line, BLANKS "=", false, none, arena);
}

struct cells cells_split(const char *line, struct cell_format format, struct arena *arena)
{
    char *plain = arena_print(arena, "%s", line);

    text_plain_blanks(plain);
    if (plain[strspn(plain, BLANKS)] == '#') {
        return (struct cells){0};
    }
    if (format.delimiter != 0) {
        return split_at(plain, (char[]){format.delimiter, '\0'}, true, format, arena);
    }

    /* A spreadsheet puts a line that was pasted into one cell in quotes. */
    struct cells cells = split_freely(plain, arena);
    return cells.count == 1 && !cells.has_open_quote ? split_freely(cells.texts[0], arena) : cells;
}
