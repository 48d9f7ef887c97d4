/* Checks a kvd's reply against its request, before anything in it is believed. */
#ifndef CLIENT_REPLY_CHECK_H
#define CLIENT_REPLY_CHECK_H

#include "base/error.h"
#include "proto/message.h"

/* The status is one that a client may get, all that goes with it is there, and each value matches
 * the checksum that it was given on its way in. */
bool reply_validate(const Reply *reply, const Request *request, struct error *error);

/* Whether a valid reply holds for every attempt with its id, and not only the one it answers. */
bool reply_settles_all_attempts(const Reply *reply);

#endif
