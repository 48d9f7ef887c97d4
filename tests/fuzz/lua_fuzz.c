/* Scripts, libraries and their shebangs: whatever one does, it ends, its reply is well formed, and
 * the next script finds the sandbox as it should be. The first byte chooses what the rest is. */
#include "base/memory.h"
#include "tests/fuzz/target.h"
#include "tests/support/script_shard.h"

static const char *const unpackers[] = {
    "local packed = cmsgpack.pack(cmsgpack.unpack(ARGV[1] .. ARGV[2])) "
    "return {pcall(cmsgpack.unpack, packed), cmsgpack.unpack_one(packed, 1)}",
    "local values = {struct.unpack(ARGV[1], ARGV[2])} "
    "return {struct.pack(ARGV[1], unpack(values)), struct.size(ARGV[1])}",
    "return cjson.encode(cjson.decode(ARGV[1] .. ARGV[2]))",
};

static struct evaluation run(struct script_engine *engine, Bytes input, struct arena *arena)
{
    size_t kind = fuzz_take_byte(&input) % (COUNT_OF(unpackers) + 2);

    if (kind == 0) {
        return script_shard_eval(engine, input, bytes_of_text("a"), bytes_of_text("1"), arena);
    }
    if (kind == 1) {
        Bytes words[] = {bytes_of_text("function"), bytes_of_text("load"), input};
        return script_shard_run(engine, (struct args){words, COUNT_OF(words)}, NULL, arena);
    }

    size_t cut = fuzz_take_byte(&input);
    cut = min_u64(cut, input.len);
    return script_shard_eval(engine, bytes_of_text(unpackers[kind - 2]), bytes_of(input.data, cut),
                             bytes_of(input.data + cut, input.len - cut), arena);
}

void fuzz_one(Bytes input, struct arena *arena)
{
    static struct script_engine *engine;
    Bytes probe = bytes_of_text("return #ARGV[1] + string.len(cjson.encode(0.125))");
    struct reply_element element;

    engine = engine != NULL ? engine : script_shard_engine();
    struct evaluation evaluation = run(engine, input, arena);
    for (Bytes rest = evaluation.failure == NULL ? evaluation.results[0]->value : (Bytes){0};
         rest.len > 0;) {
        INVARIANT(reply_next(&rest, &element));
    }

    evaluation = script_shard_eval(engine, probe, bytes_of_text("ab"), bytes_of_text(""), arena);
    INVARIANT(evaluation.failure == NULL && reply_next(&evaluation.results[0]->value, &element));
    INVARIANT(element.type == REPLY_INTEGER && element.number == 7);
}
