# The benchmark of import, backup, export and restore. It exits 1 if it misses a target.
# A short run: make bench-bulk BULK_OPTIONS="--keys 50000 --large-keys 2"

.PHONY: bench-bulk
bench-bulk: all
	@scripts/install-packages.sh bench-bulk
	@$(RING_BENCH) tests/bench/bulk_data.py $(BULK_OPTIONS)
