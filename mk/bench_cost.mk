# Counts what one operation costs each kind of daemon: see docs/benchmarks.md.
# One row, quickly: make bench-cost COST="put-64 --no-callgrind"

CALL_COUNTER := $(BUILD)/tests/count-calls.so

.PHONY: bench-cost
bench-cost: all $(CALL_COUNTER)
	@scripts/install-packages.sh bench-cost
	@PYTHONPATH=tests/cluster PYTHONDONTWRITEBYTECODE=1 \
	    /usr/bin/python3 tests/bench/compare/cost.py --build $(BUILD) $(COST)

$(CALL_COUNTER): tests/bench/compare/count_calls.c $(STAMPS)/compile
	@mkdir -p $(@D)
	$(COMPILE) $(WARNINGS) -fno-builtin -shared $< -o $@
