/* The simulator's command line. */
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "tests/sim/run.h"
#include "tests/sim/soak.h"
#include "types/number.h"

enum {
    EXIT_USAGE = 2,
    FAILURES_MAX = 1000,
};

struct options {
    bool one_seed;
    bool many_seeds;
    uint64_t first_seed;
    uint64_t last_seed;
    bool tracing;
    uint64_t jobs;
    uint64_t failures;
};

static const char usage[] =
    "Runs whole Ringvote clusters under faults, each from one seed.\n\n"
    "  sim --seed N [--trace]                      one run; prints the hash of its trace\n"
    "  sim --seeds A..B [--jobs J] [--failures F]  many; stops after F have failed (default 1)\n";

static bool parse_number(Bytes text, int64_t low, int64_t high, uint64_t *out)
{
    int64_t number = 0;

    if (!number_parse_integer(text, &number) || number < low || number > high) {
        return false;
    }
    *out = (uint64_t)number;
    return true;
}

static bool parse_range(const char *text, struct options *options)
{
    const char *dots = strstr(text, "..");

    return dots != NULL &&
           parse_number(bytes_of(text, (size_t)(dots - text)), 0, INT64_MAX,
                        &options->first_seed) &&
           parse_number(bytes_of_text(dots + 2), (int64_t)options->first_seed, INT64_MAX,
                        &options->last_seed);
}

static bool parse_option(int letter, const char *value, struct options *options)
{
    switch (letter) {
    case 's':
        options->one_seed = true;
        return parse_number(bytes_of_text(value), 0, INT64_MAX, &options->first_seed);
    case 'r':
        options->many_seeds = true;
        return parse_range(value, options);
    case 't':
        options->tracing = true;
        return true;
    case 'j':
        return parse_number(bytes_of_text(value), 1, SOAK_JOBS_MAX, &options->jobs);
    case 'f':
        return parse_number(bytes_of_text(value), 1, FAILURES_MAX, &options->failures);
    default:
        return false;
    }
}

static bool parse_options(int argc, char **argv, struct options *options)
{
    static const struct option known[] = {
        {"seed", required_argument, NULL, 's'},     {"seeds", required_argument, NULL, 'r'},
        {"trace", no_argument, NULL, 't'},          {"jobs", required_argument, NULL, 'j'},
        {"failures", required_argument, NULL, 'f'}, {0},
    };

    for (int letter; (letter = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        if (!parse_option(letter, optarg, options)) {
            return false;
        }
    }
    return optind == argc && options->one_seed != options->many_seeds &&
           (options->one_seed || !options->tracing);
}

int main(int argc, char **argv)
{
    struct options options = {.jobs = 1, .failures = 1};

    /* Whole lines: processes must not mix theirs, nor a crash take the end of the trace with it. */
    setvbuf(stdout, NULL, _IOLBF, 0);
    setvbuf(stderr, NULL, _IOLBF, 0);

    if (!parse_options(argc, argv, &options)) {
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    if (options.many_seeds) {
        bool passed = soak(options.first_seed, options.last_seed, (unsigned)options.jobs,
                           (unsigned)options.failures);
        return passed ? EXIT_SUCCESS : EXIT_FAILURE;
    }

    struct tally tally = {0};
    uint64_t hash = run_seed(options.first_seed, options.tracing, &tally);
    printf("seed %" PRIu64 " passed; the hash of its trace is %016" PRIx64 "\n", options.first_seed,
           hash);
    return EXIT_SUCCESS;
}
