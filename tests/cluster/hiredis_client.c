/* Sends a transaction through hiredis to the port in its argument, and prints the results. */
#include <hiredis/hiredis.h>
#include <stdio.h>
#include <stdlib.h>

int main(int count, char **arguments)
{
    const char *const commands[] = {"MULTI", "SET alice 5", "INCRBY alice 2", "INCR bob", "EXEC"};
    const size_t command_count = sizeof(commands) / sizeof(commands[0]);
    redisContext *redis = redisConnect("127.0.0.1", (int)strtol(arguments[count - 1], NULL, 10));

    for (size_t i = 0; i < command_count; i++) {
        redisAppendCommand(redis, commands[i]);
    }
    for (size_t i = 0; i < command_count; i++) {
        redisReply *reply = NULL;
        if (redisGetReply(redis, (void **)&reply) != REDIS_OK) {
            return EXIT_FAILURE;
        }
        if (reply->elements == 3) {
            printf("%s %lld %lld\n", reply->element[0]->str, reply->element[1]->integer,
                   reply->element[2]->integer);
        }
        freeReplyObject(reply);
    }
    redisFree(redis);
    return EXIT_SUCCESS;
}
