/* Lua 5.1's patterns, by backtracking. */
#include "lua/pattern.h"

#include <ctype.h>

enum {
    DEPTH_MAX = 1000
};

/* What stands for one character: a literal, `.`, a class such as `%d`, or a set in brackets. */
struct item {
    const uint8_t *start;
    const uint8_t *end;
};

static bool is_in_class(uint8_t letter, uint8_t byte)
{
    static int (*const tests[])(int) = {
        ['a'] = isalpha, ['c'] = iscntrl, ['d'] = isdigit, ['l'] = islower,  ['p'] = ispunct,
        ['s'] = isspace, ['u'] = isupper, ['w'] = isalnum, ['x'] = isxdigit, ['z'] = NULL,
    };
    int class = tolower(letter);

    if (class > 'z' || (class != 'z' && tests[class] == NULL)) {
        return letter == byte;
    }
    return (class == 'z' ? byte == 0 : tests[class](byte) != 0) == (class == letter);
}

static bool is_in_set(struct item set, uint8_t byte)
{
    bool is_negated = set.start[1] == '^';
    const uint8_t *close = set.end - 1;

    for (const uint8_t *at = set.start + 1 + is_negated; at < close; at++) {
        bool is_member = *at == byte;

        if (*at == '%') {
            is_member = is_in_class(*++at, byte);
        } else if (at + 2 < close && at[1] == '-') {
            is_member = at[0] <= byte && byte <= at[2];
            at += 2;
        }
        if (is_member) {
            return !is_negated;
        }
    }
    return is_negated;
}

static void charge_for(const struct matcher *self, struct item item)
{
    sandbox_charge(self->lua, 1 + (uint64_t)(item.end - item.start) / 2);
}

static struct item read_item(const struct matcher *self, const uint8_t *start)
{
    const uint8_t *at = start + 1;

    if (*start == '%' && *at++ == '\0') {
        luaL_error(self->lua, "malformed pattern (ends with '%%')");
    }
    if (*start == '[') {
        at += *at == '^';
        do { /* the first member may be a `]` */
            if (*at == '\0') {
                luaL_error(self->lua, "malformed pattern (missing ']')");
            }
            at += at[0] == '%' && at[1] != '\0' ? 2 : 1;
        } while (*at != ']');
        at++;
    }
    return (struct item){start, at};
}

static bool item_matches(const struct matcher *self, struct item item, size_t position)
{
    charge_for(self, item);
    if (position >= self->subject.len) {
        return false;
    }

    uint8_t byte = self->subject.data[position];
    switch (*item.start) {
    case '.':
        return true;
    case '%':
        return is_in_class(item.start[1], byte);
    case '[':
        return is_in_set(item, byte);
    default:
        return *item.start == byte;
    }
}

static size_t match_balanced(const struct matcher *self, size_t position, const uint8_t *pair)
{
    size_t open_count = 0;

    if (pair[0] == '\0' || pair[1] == '\0') {
        luaL_error(self->lua, "unbalanced pattern");
    }
    if (position >= self->subject.len || self->subject.data[position] != pair[0]) {
        return NO_MATCH;
    }
    for (size_t at = position + 1; at < self->subject.len; at++) {
        uint8_t byte = self->subject.data[at];

        sandbox_charge(self->lua, 1);
        if (byte == pair[1] && open_count-- == 0) {
            return at + 1;
        }
        open_count += byte == pair[0] && byte != pair[1];
    }
    return NO_MATCH;
}

static bool is_at_frontier(const struct matcher *self, size_t position, struct item set)
{
    uint8_t before = position > 0 ? self->subject.data[position - 1] : 0;
    uint8_t after = position < self->subject.len ? self->subject.data[position] : 0;

    charge_for(self, set);
    return !is_in_set(set, before) && is_in_set(set, after);
}

static size_t match_capture_again(const struct matcher *self, size_t position, int index)
{
    if (index < 0 || index >= self->capture_count || self->captures[index].state == CAPTURE_OPEN) {
        luaL_error(self->lua, "invalid capture index");
        return NO_MATCH;
    }

    const struct capture *capture = &self->captures[index];
    Bytes rest = bytes_of(self->subject.data + position, self->subject.len - position);
    sandbox_charge(self->lua, capture->length / BYTES_PER_STEP);
    return capture->state == CAPTURE_CLOSED &&
                   bytes_start_with(rest,
                                    bytes_of(self->subject.data + capture->start, capture->length))
               ? position + capture->length
               : NO_MATCH;
}

/* For `%b`, `%f` and `%1`. Moves `at` past it. */
static size_t match_escape(const struct matcher *self, size_t position, const uint8_t **at)
{
    uint8_t letter = (*at)[1];

    *at += 2;
    if (letter == 'b') {
        position = match_balanced(self, position, *at);
        *at += 2;
        return position;
    }
    if (letter != 'f') {
        return match_capture_again(self, position, letter - '1');
    }
    if (**at != '[') {
        luaL_error(self->lua, "missing '[' after '%%f' in pattern");
    }

    struct item set = read_item(self, *at);
    *at = set.end;
    return is_at_frontier(self, position, set) ? position : NO_MATCH;
}

/* NOLINTBEGIN(misc-no-recursion): to DEPTH_MAX */

static size_t match(struct matcher *self, size_t position, const uint8_t *at);

static size_t open_capture(struct matcher *self, size_t position, const uint8_t *at)
{
    bool is_position = *at == ')';

    if (self->capture_count == LUA_MAXCAPTURES) {
        luaL_error(self->lua, "too many captures");
        return NO_MATCH;
    }
    self->captures[self->capture_count++] =
        (struct capture){position, 0, is_position ? CAPTURE_POSITION : CAPTURE_OPEN};

    size_t end = match(self, position, at + is_position);
    self->capture_count -= end == NO_MATCH;
    return end;
}

static size_t close_capture(struct matcher *self, size_t position, const uint8_t *at)
{
    for (int i = self->capture_count - 1; i >= 0; i--) {
        struct capture *capture = &self->captures[i];

        if (capture->state == CAPTURE_OPEN) {
            *capture = (struct capture){capture->start, position - capture->start, CAPTURE_CLOSED};

            size_t end = match(self, position, at);
            capture->state = end == NO_MATCH ? CAPTURE_OPEN : CAPTURE_CLOSED;
            return end;
        }
    }
    luaL_error(self->lua, "invalid pattern capture");
    return NO_MATCH;
}

/* For an item with `*`, `+`, `?` or `-`, and all that follows it. */
static size_t match_repeated(struct matcher *self, size_t position, struct item item)
{
    uint8_t kind = *item.end;
    size_t least = kind == '+';
    size_t count = 0;

    if (kind == '-') {
        size_t end = match(self, position, item.end + 1);
        while (end == NO_MATCH && item_matches(self, item, position++)) {
            end = match(self, position, item.end + 1);
        }
        return end;
    }

    while ((kind != '?' || count == 0) && item_matches(self, item, position + count)) {
        count++;
    }
    for (count++; count-- > least;) {
        size_t end = match(self, position + count, item.end + 1);
        if (end != NO_MATCH) {
            return end;
        }
    }
    return NO_MATCH;
}

static size_t match_items(struct matcher *self, size_t position, const uint8_t *at)
{
    while (*at != '\0' && position != NO_MATCH) {
        sandbox_charge(self->lua, 1);
        if (*at == '(' || *at == ')') {
            return (*at == '(' ? open_capture : close_capture)(self, position, at + 1);
        }
        if (at[0] == '$' && at[1] == '\0') {
            return position == self->subject.len ? position : NO_MATCH;
        }
        if (at[0] == '%' && (at[1] == 'b' || at[1] == 'f' || isdigit(at[1]))) {
            position = match_escape(self, position, &at);
            continue;
        }

        struct item item = read_item(self, at);
        if (*item.end != '\0' && strchr("*+?-", *item.end) != NULL) {
            return match_repeated(self, position, item);
        }
        position = item_matches(self, item, position) ? position + 1 : NO_MATCH;
        at = item.end;
    }
    return position;
}

static size_t match(struct matcher *self, size_t position, const uint8_t *at)
{
    if (++self->depth > DEPTH_MAX) {
        luaL_error(self->lua, "pattern too complex");
    }

    size_t end = match_items(self, position, at);
    self->depth--;
    return end;
}

/* NOLINTEND(misc-no-recursion) */

size_t matcher_try(struct matcher *self, size_t start)
{
    self->depth = 0;
    self->capture_count = 0;
    sandbox_charge(self->lua, 1);
    return match(self, start, self->pattern);
}

void matcher_push_capture(struct matcher *self, int index, size_t start, size_t end)
{
    struct capture capture = {start, end - start, CAPTURE_CLOSED};

    if (index < self->capture_count) {
        capture = self->captures[index];
    } else if (index > 0) {
        luaL_error(self->lua, "invalid capture index");
    }

    sandbox_charge(self->lua, 1 + capture.length / BYTES_PER_STEP);
    if (capture.state == CAPTURE_OPEN) {
        luaL_error(self->lua, "unfinished capture");
    } else if (capture.state == CAPTURE_POSITION) {
        lua_pushinteger(self->lua, (lua_Integer)capture.start + 1);
    } else {
        sandbox_push_bytes(self->lua, bytes_of(self->subject.data + capture.start, capture.length));
    }
}
