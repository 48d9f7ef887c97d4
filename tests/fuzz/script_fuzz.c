/* The text of a transaction: it gives a valid request or an error that names the line, and any
 * bytes can be written as one word. */
#include "cli/commands/data/script.h"
#include "cli/words.h"
#include "client/txn.h"
#include "command/op.h"
#include "tests/fuzz/target.h"

static void check_script(Bytes input, struct arena *arena)
{
    struct script script = {.txn = rv_txn_create(), .arena = arena};
    struct error error;
    const char *path = fuzz_write_file("script", input, arena);
    struct text_file *file = text_file_open(path, SCRIPT_LINE_MAX_BYTES, &error);

    if (!script_add_file(&script, file, path, &error)) {
        INVARIANT(bytes_start_with(bytes_of_text(error.text), bytes_of_text(path)));
        INVARIANT(strchr(error.text, '\n') == NULL);
    } else if (script.step_count > 0) {
        const Request *request = txn_begin(script.txn, 1, arena);

        INVARIANT(request->n_ops == script.step_count);
        INVARIANT(ops_validate(request->ops, request->n_ops, 1, &error));
        for (size_t i = 0; i < request->n_ops; i++) {
            INVARIANT(bytes_equal(request->ops[i]->key, script.steps[i].key));
        }
    }
    text_file_close(file);
    rv_txn_destroy(script.txn);
}

static void check_quoting(Bytes input, struct arena *arena)
{
    struct buffer line = {0};
    struct words words;
    struct error error;

    buffer_print(&line, "$'");
    for (size_t i = 0; i < input.len; i++) {
        buffer_print(&line, "\\x%02x", input.data[i]);
    }
    buffer_print(&line, "'");

    INVARIANT(words_split(buffer_bytes(&line), &words, arena, &error));
    INVARIANT(words.count == 1 && bytes_equal(words.at[0], input));
    buffer_release(&line);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    check_script(input, arena);
    check_quoting(input, arena);
}
