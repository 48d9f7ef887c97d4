/* RESP: a command reads the same however it is cut into packets, and again once it is encoded. */
#include "kvd/resp/parser.h"
#include "tests/fuzz/target.h"

static enum parse_status measure_bytewise(struct parser *parser, Bytes input)
{
    enum parse_status status = PARSE_INCOMPLETE;
    struct error error;

    for (size_t size = 0; size <= input.len && status == PARSE_INCOMPLETE; size++) {
        status = parser_measure(parser, bytes_of(input.data, size), &error);
    }
    return status;
}

static void check_encoded(struct args args, struct arena *arena)
{
    struct buffer encoded = {0};
    struct parser parser = {0};
    struct args again;
    struct error error;

    buffer_print(&encoded, "*%zu\r\n", args.count);
    for (size_t i = 0; i < args.count; i++) {
        buffer_print(&encoded, "$%zu\r\n", args.at[i].len);
        buffer_append(&encoded, args.at[i]);
        buffer_print(&encoded, "\r\n");
    }

    INVARIANT(parser_measure(&parser, buffer_bytes(&encoded), &error) == PARSE_COMPLETE);
    INVARIANT(parser_split(&parser, buffer_bytes(&encoded), arena, &again, &error));
    INVARIANT(parser.size_bytes == encoded.size && again.count == args.count);
    for (size_t i = 0; i < args.count; i++) {
        INVARIANT(bytes_equal(again.at[i], args.at[i]));
    }
    buffer_release(&encoded);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    for (;;) {
        struct parser whole = {0};
        struct parser bytewise = {0};
        struct args args;
        struct error error;

        enum parse_status status = parser_measure(&whole, input, &error);
        INVARIANT(measure_bytewise(&bytewise, input) == status);
        if (status != PARSE_COMPLETE || !parser_split(&whole, input, arena, &args, &error)) {
            return;
        }

        INVARIANT(whole.size_bytes == bytewise.size_bytes);
        INVARIANT(whole.size_bytes > 0 && whole.size_bytes <= input.len);
        check_encoded(args, arena);
        input = bytes_of(input.data + whole.size_bytes, input.len - whole.size_bytes);
    }
}
