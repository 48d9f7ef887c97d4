# `make test` and `make soak`. Other files in mk/ add their own to TEST_TARGETS and SOAK_TARGETS.

PYTEST = RINGVOTE_BIN=$(BUILD)/bin PYTHONDONTWRITEBYTECODE=1 /usr/bin/python3 -m pytest -q -rfEs

# Cluster tests mostly wait, for timeouts and flushes, so more run at once than there are cores.
CLUSTER_JOBS ?= $(shell expr 2 \* $$(nproc))
SIDE_BY_SIDE = --numprocesses $(CLUSTER_JOBS) --dist loadfile

CLUSTER_TESTS = tests/cluster --ignore $(UPGRADE_TESTS) --ignore $(APPS_TESTS)

.PHONY: test soak test-cluster soak-cluster
test:
	@scripts/install-packages.sh build test
	@$(MAKE) $(QUIETLY) $(PARALLEL) all $(UNIT_PROGRAMS)
	@MAKE='$(MAKE)' scripts/run-tests.sh test-unit test-cluster $(TEST_TARGETS)

soak:
	@scripts/install-packages.sh build test
	@$(MAKE) $(QUIETLY) $(PARALLEL) all
	@MAKE='$(MAKE)' scripts/run-tests.sh soak-cluster $(SOAK_TARGETS)

test-cluster: all
	@$(PYTEST) $(SIDE_BY_SIDE) -m 'not soak' $(CLUSTER_TESTS)

soak-cluster: all
	@$(PYTEST) -m soak $(CLUSTER_TESTS)

# All of `make test` under AddressSanitizer takes too long for CI, and is in the soak. CI has the
# unit tests, the simulator, and the cluster tests of what those two do not reach: real sockets,
# clients' bytes, the store and the CLI.
SANITIZED_TESTS := $(addprefix tests/cluster/test_,bad_input.py cli_data.py collections.py \
                       library.py recovery.py redis_differential.py tls.py blocking.py \
                       pubsub.py scripts.py)

.PHONY: test-memory test-sanitized-cluster soak-memory
test-memory:
	@$(MAKE) $(QUIETLY) $(PARALLEL) all $(UNIT_PROGRAMS) $(SIM)
	@MAKE='$(MAKE)' scripts/run-tests.sh test-unit test-sanitized-cluster test-sim

test-sanitized-cluster: all $(HISTORY_CHECKER)
	@$(PYTEST) $(SIDE_BY_SIDE) -m 'not soak' $(SANITIZED_TESTS)

soak-memory:
	@$(MAKE) $(QUIETLY) test FLAVOR=asan

SOAK_TARGETS += soak-memory

# What ThreadSanitizer should see: the store's own tests, and daemons that flush, checkpoint and
# run long scripts.
THREADED_PROGRAMS = $(filter $(BUILD)/tests/store% $(BUILD)/tests/journal%,$(UNIT_PROGRAMS))

# By default it sleeps for a second whenever a process ends while it has other threads.
test-threads: export TSAN_OPTIONS := atexit_sleep_ms=0 $(TSAN_OPTIONS)

.PHONY: test-threads soak-threads
test-threads:
	@$(MAKE) $(QUIETLY) $(PARALLEL) all $(THREADED_PROGRAMS)
	@for program in $(THREADED_PROGRAMS); do $$program || exit 1; done
	@$(PYTEST) -m 'not soak' tests/cluster/test_recovery.py tests/cluster/test_scripts.py

soak-threads:
	@$(MAKE) $(QUIETLY) test-threads FLAVOR=tsan

SOAK_TARGETS += soak-threads
