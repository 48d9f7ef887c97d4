/* One shard's locks. Few requests meet in one shard, so plain lists of owners serve best. */
#include "shard/locks.h"

#include "base/memory.h"
#include "command/op.h"

struct reservation {
    struct lock_owner owner; /* first, so that the list's members are reservations */
    struct arena *arena;
    uint64_t until_us;
};

struct locks {
    struct lock_list holders;
    struct lock_list waiters; /* oldest first */
    struct lock_list reservations;
    bool released;
};

struct locks *locks_create(void)
{
    struct locks *self = memory_zeroed(1, sizeof(*self));

    TAILQ_INIT(&self->holders);
    TAILQ_INIT(&self->waiters);
    TAILQ_INIT(&self->reservations);
    return self;
}

void locks_destroy(struct locks *self)
{
    locks_expire_reservations(self, NEVER);
    free(self);
}

bool locks_are_idle(const struct locks *self)
{
    return TAILQ_EMPTY(&self->holders) && TAILQ_EMPTY(&self->reservations);
}

static bool has_older_rival(const struct lock_list *list, const struct lock_owner *owner)
{
    const struct lock_owner *other;

    TAILQ_FOREACH (other, list, link) {
        if (age_is_older(&other->age, &owner->age) &&
            (lock_sets_conflict(&other->set, &owner->set) ||
             (other->fetches && owner->fetches && lock_sets_share(&other->set, &owner->set)))) {
            return true;
        }
    }
    return false;
}

enum lock_verdict locks_judge(const struct locks *self, const struct lock_owner *owner)
{
    /* Taking a lock ahead of an older waiter could starve it. */
    if (owner->holds && has_older_rival(&self->waiters, owner)) {
        return LOCK_DIE;
    }
    if (has_older_rival(&self->reservations, owner)) {
        return owner->holds ? LOCK_DIE : LOCK_WAIT;
    }

    enum lock_verdict verdict = LOCK_GRANTED;
    const struct lock_owner *holder;
    TAILQ_FOREACH (holder, &self->holders, link) {
        if (!lock_sets_conflict(&holder->set, &owner->set)) {
            continue;
        }
        if (!owner->holds) {
            return LOCK_WAIT;
        }
        if (!age_is_older(&owner->age, &holder->age)) {
            return LOCK_DIE;
        }
        verdict = LOCK_WAIT;
    }
    return verdict;
}

bool locks_wait(struct locks *self, struct lock_owner *owner)
{
    if (owner->list == &self->waiters) {
        return false;
    }

    struct lock_owner *before = TAILQ_LAST(&self->waiters, lock_list);
    while (before != NULL && age_is_older(&owner->age, &before->age)) {
        before = TAILQ_PREV(before, lock_list, link);
    }
    if (before != NULL) {
        TAILQ_INSERT_AFTER(&self->waiters, before, owner, link);
    } else {
        TAILQ_INSERT_HEAD(&self->waiters, owner, link);
    }
    owner->list = &self->waiters;
    return true;
}

void locks_hold(struct locks *self, struct lock_owner *owner)
{
    locks_release(self, owner);
    TAILQ_INSERT_TAIL(&self->holders, owner, link);
    owner->list = &self->holders;
}

void locks_release(struct locks *self, struct lock_owner *owner)
{
    if (owner->list != NULL) {
        self->released |= owner->list != &self->waiters;
        TAILQ_REMOVE(owner->list, owner, link);
        owner->list = NULL;
    }
}

static struct lock_names copy_names(struct lock_names names, struct arena *arena)
{
    names.sorted = arena_copy(arena, names.sorted, names.count * sizeof(*names.sorted));
    return names;
}

void locks_reserve(struct locks *self, const struct lock_owner *owner, uint64_t until_us)
{
    struct arena *arena = arena_create();
    struct reservation *reservation = arena_allocate(arena, sizeof(*reservation));

    *reservation = (struct reservation){
        .owner = {.set = owner->set,
                  .age = owner->age,
                  .fetches = owner->fetches,
                  .list = &self->reservations},
        .arena = arena,
        .until_us = until_us,
    };
    reservation->owner.set.shared = copy_names(owner->set.shared, arena);
    reservation->owner.set.exclusive = copy_names(owner->set.exclusive, arena);

    locks_end_reservation(self, &owner->age);
    TAILQ_INSERT_TAIL(&self->reservations, &reservation->owner, link);
}

static void cancel(struct locks *self, struct lock_owner *owner)
{
    locks_release(self, owner);
    arena_release(((struct reservation *)owner)->arena);
}

void locks_end_reservation(struct locks *self, const Age *age)
{
    struct lock_owner *owner;

    TAILQ_FOREACH (owner, &self->reservations, link) {
        if (owner->age.time_us == age->time_us && owner->age.tie_break == age->tie_break) {
            cancel(self, owner);
            return;
        }
    }
}

void locks_expire_reservations(struct locks *self, uint64_t now_us)
{
    for (struct lock_owner *each = TAILQ_FIRST(&self->reservations), *next; each; each = next) {
        next = TAILQ_NEXT(each, link);
        if (((struct reservation *)each)->until_us <= now_us) {
            cancel(self, each);
        }
    }
}

void locks_review(struct locks *self)
{
    while (self->released) {
        self->released = false;
        for (struct lock_owner *each = TAILQ_FIRST(&self->waiters), *next; each; each = next) {
            next = TAILQ_NEXT(each, link);
            each->try_again(each);
        }
    }
}
