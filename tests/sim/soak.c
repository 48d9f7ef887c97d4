/* Runs seeds in child processes, so that one that crashes or hangs can be named. */
#include "tests/sim/soak.h"

#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/invariant.h"
#include "base/memory.h"
#include "base/units.h"
#include "tests/sim/run.h"
#include "tests/sim/shape.h"

enum {
    SEED_CPU_MAX_S = 20,
    PROGRESS_SEEDS = 10000,
    CHECKED_PER_UNDECIDED_MIN = 20,
};

struct runner {
    pid_t pid;
    bool in_run;
    uint64_t seed;
    struct tally tally;
};

/* In memory that the processes share. */
struct board {
    _Atomic uint64_t next_seed;
    uint64_t last_seed;
    struct runner runners[SOAK_JOBS_MAX];
};

static _Noreturn void run_seeds(struct board *board, struct runner *runner)
{
    const struct itimerval limit = {.it_value.tv_sec = SEED_CPU_MAX_S};

    for (uint64_t seed = board->next_seed++; seed <= board->last_seed; seed = board->next_seed++) {
        runner->seed = seed;
        runner->in_run = true;
        setitimer(ITIMER_VIRTUAL, &limit, NULL);
        run_seed(seed, false, &runner->tally);
        runner->in_run = false;

        if (seed % PROGRESS_SEEDS == 0) {
            fprintf(stderr, "at seed %" PRIu64 "\n", seed);
        }
    }
    exit(EXIT_SUCCESS);
}

static void spawn(struct board *board, struct runner *runner)
{
    pid_t pid = fork();

    INVARIANT(pid >= 0);
    if (pid == 0) {
        run_seeds(board, runner);
    }
    runner->pid = pid;
}

static void report_failure(const struct runner *runner, int status)
{
    if (!runner->in_run) {
        fprintf(stderr, "FAILED: a process failed as it ended, after seed %" PRIu64 "\n",
                runner->seed);
        return;
    }
    fprintf(stderr, "FAILED (%s); to see it: sim --seed %" PRIu64 " --trace\n",
            WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "see above", runner->seed);
}

/* Returns the number of failures. */
static unsigned supervise(struct board *board, unsigned failures_max)
{
    unsigned failures = 0;
    int status = 0;

    for (pid_t pid = wait(&status); pid > 0; pid = wait(&status)) {
        struct runner *runner = board->runners;
        while (runner->pid != pid) {
            runner++;
        }
        if (status == 0) {
            continue;
        }

        report_failure(runner, status);
        if (++failures >= failures_max) {
            board->next_seed = board->last_seed + 1;
        } else if (runner->in_run) {
            runner->in_run = false;
            spawn(board, runner);
        }
    }
    return failures;
}

static struct tally add_up(const struct board *board, unsigned jobs)
{
    struct tally total = {0};

    for (unsigned job = 0; job < jobs; job++) {
        const struct tally *tally = &board->runners[job].tally;

        total.runs += tally->runs;
        total.simulated_us += tally->simulated_us;
        total.calls_done += tally->calls_done;
        for (size_t i = 0; i < COUNTER_COUNT; i++) {
            total.counters[i] += tally->counters[i];
        }
        for (size_t i = 0; i < MILESTONE_COUNT; i++) {
            total.milestones[i] += tally->milestones[i];
        }
        for (size_t i = 0; i < REDIS_COUNT_KINDS; i++) {
            total.redis_counts[i] += tally->redis_counts[i];
        }
    }
    return total;
}

static void report(const struct tally *total, unsigned failures)
{
    struct rusage usage;

    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        printf("%12" PRIu64 "  %s %s\n", total->counters[i], counter_kinds[i].name,
               counter_kinds[i].label);
    }
    for (size_t i = 0; i < MILESTONE_COUNT; i++) {
        printf("%12" PRIu64 "  %s\n", total->milestones[i], milestone_names[i]);
    }
    for (size_t i = 0; i < REDIS_COUNT_KINDS; i++) {
        printf("%12" PRIu64 "  %s\n", total->redis_counts[i], redis_count_names[i]);
    }
    getrusage(RUSAGE_CHILDREN, &usage);
    printf("%" PRIu64 " seeds passed and %u failed: %" PRIu64 " calls done in %" PRIu64
           " simulated seconds, using %ld s of CPU\n",
           total->runs, failures, total->calls_done, total->simulated_us / SECOND_US,
           usage.ru_utime.tv_sec + usage.ru_stime.tv_sec);
}

static bool reached_rare_paths(const struct tally *total)
{
    static const enum counter rare[] = {
        COUNTER_TERMINATIONS,
        COUNTER_SNAPSHOTS_INSTALLED,
        COUNTER_LOCK_RETRIES,
        COUNTER_FENCED_REQUESTS,
        COUNTER_FOLLOWER_READS,
        COUNTER_SLICES_COMPARED,
        COUNTER_ROLLBACKS,
        COUNTER_COMMITS,
        COUNTER_REMOTE_RUNS,
        COUNTER_REMOTE_CONFLICTS,
        COUNTER_REROUTED_REQUESTS,
        COUNTER_SCRIPTS_SENT,
        COUNTER_LONG_SCRIPTS,
        COUNTER_VOTES_EXCLUDED,
        COUNTER_BUDGET_RAISES,
        COUNTER_PIPELINE_CUTS,
        COUNTER_WAKE_UPS,
        COUNTER_WAITER_RESENDS,
        COUNTER_MESSAGES_DELIVERED,
        COUNTER_SUBSCRIBERS_INTERRUPTED,
        COUNTER_INVALIDATIONS_OF_KEYS,
    };
    bool reached = true;

    for (size_t i = 0; i < COUNT_OF(rare); i++) {
        if (total->counters[rare[i]] == 0) {
            printf("FAILED: no seed reached %s\n", counter_kinds[rare[i]].name);
            reached = false;
        }
    }
    for (size_t i = 0; i < MILESTONE_COUNT; i++) {
        if (total->milestones[i] == 0) {
            printf("FAILED: no seed reached %s\n", milestone_names[i]);
            reached = false;
        }
    }
    if (total->redis_counts[REDIS_UNDECIDED] * CHECKED_PER_UNDECIDED_MIN >
        total->redis_counts[REDIS_HISTORIES]) {
        printf("FAILED: the search left too many Redis histories undecided\n");
        reached = false;
    }
    for (size_t i = REDIS_HISTORIES; i < REDIS_COUNT_KINDS; i++) {
        if (total->redis_counts[i] == 0) {
            printf("FAILED: no seed reached %s\n", redis_count_names[i]);
            reached = false;
        }
    }
    return reached;
}

bool soak(uint64_t first_seed, uint64_t last_seed, unsigned jobs, unsigned failures_max)
{
    struct board *board =
        mmap(NULL, sizeof(*board), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

    INVARIANT(board != MAP_FAILED);
    board->next_seed = first_seed;
    board->last_seed = last_seed;
    for (unsigned job = 0; job < jobs; job++) {
        spawn(board, &board->runners[job]);
    }

    unsigned failures = supervise(board, failures_max);
    struct tally total = add_up(board, jobs);
    munmap(board, sizeof(*board));

    report(&total, failures);
    return failures == 0 && reached_rare_paths(&total);
}
