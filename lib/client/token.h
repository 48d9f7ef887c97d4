/* Tokens: text that stands for the id of a request. */
#ifndef CLIENT_TOKEN_H
#define CLIENT_TOKEN_H

#include "proto/message.h"

/* Text that token_parse() turns into this id again. */
const char *token_format(const RequestId *id, struct arena *arena);

/* Any text that token_format() did not make is hashed into a session of its own. */
RequestId *token_parse(const char *token, struct arena *arena);

#endif
