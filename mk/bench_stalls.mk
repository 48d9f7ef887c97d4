# Heavy loads beside a client that makes small requests: all of them, or CASES="name ...".
# It exits 1 on a miss; run it on a quiet machine.

.PHONY: bench-stalls
bench-stalls: all
	@$(RING_BENCH) tests/bench/stalls/run.py $(CASES)
