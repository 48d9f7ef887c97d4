/* Takes a Redis client's commands out of its input, until a limit is reached. */
#include "kvd/resp/intake.h"

#include "kvd/resp/permission.h"

/* A web page can make a browser send a request to this port, with commands in its body. */
static bool is_http(const struct intake *self, Bytes input, struct args args)
{
    bool is_request_line = !self->has_spoken && input.data[0] != '*' && args.count == 3 &&
                           bytes_start_with(args.at[2], bytes_of_text("HTTP/"));

    return is_request_line || arg_is(args.at[0], "post") || arg_is(args.at[0], "host:");
}

/* Offers the batch the command at the start of the input. Returns its size, or 0 if it stays. */
static size_t take_command(struct intake *self, Bytes input, struct batch *batch,
                           struct arena *arena)
{
    struct error error;
    struct args args = {0};
    enum parse_status status = parser_measure(&self->parser, input, &error);
    size_t size = self->parser.size_bytes;

    if (!permission_has_room(self->client, status == PARSE_INCOMPLETE ? input.len : size)) {
        if (batch_is_empty(batch)) {
            client_finish_with_error(self->client, ERROR_NO_AUTH);
        }
        return 0;
    }
    if (status == PARSE_INCOMPLETE || !batch_has_room(batch, size)) {
        return 0;
    }

    /* The commands before a broken one are answered first; then it is met again. */
    if (status == PARSE_BROKEN || !parser_split(&self->parser, input, arena, &args, &error)) {
        if (batch_is_empty(batch)) {
            error_wrap(&error, "ERR Protocol error");
            client_finish_with_error(self->client, error.text);
        }
        return 0;
    }
    if (args.count > 0 && is_http(self, input, args)) {
        self->client->finished = batch_is_empty(batch);
        return 0;
    }
    if (permission_awaits_password(self->client, args, batch_is_empty(batch),
                                   self->on_password_checked) ||
        (args.count > 0 && !batch_add(batch, args))) {
        return 0;
    }

    permission_note_taken(self->client, size);
    self->has_spoken |= args.count > 0;
    self->parser = (struct parser){0};
    return size;
}

size_t intake_fill(struct intake *self, Bytes input, struct batch *batch, struct arena *arena)
{
    size_t used = 0;
    size_t size = 0;

    do {
        size = take_command(self, bytes_of(input.data + used, input.len - used), batch, arena);
        used += size;
    } while (size > 0);
    return used;
}
