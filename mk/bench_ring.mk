# Benchmarks of recovery and of a live ring.
# Each exits 1 if it misses its target; run them on a quiet machine.

RING_BENCH = RINGVOTE_BIN=$(BUILD)/bin PYTHONPATH=tests/cluster PYTHONDONTWRITEBYTECODE=1 \
             /usr/bin/python3

.PHONY: bench-restart bench-move bench-recovery
bench-recovery: all
	@$(RING_BENCH) tests/bench/recovery_times.py

bench-restart: all
	@$(RING_BENCH) tests/bench/rolling_restart.py

bench-move: all
	@$(RING_BENCH) tests/bench/move_heap.py
