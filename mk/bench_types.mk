# What collections, large strings and blocked clients cost: see docs/benchmarks.md.
# A short run: make bench-types TYPES="--elements 100000 --clients 500"

.PHONY: bench-types
bench-types: all
	@RINGVOTE_BIN=$(BUILD)/bin PYTHONDONTWRITEBYTECODE=1 \
	    PYTHONPATH=tests/cluster:tests/bench:tests/bench/stalls:tests/bench/compare \
	    /usr/bin/python3 tests/bench/types/run.py $(TYPES)
