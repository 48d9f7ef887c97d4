# From a fresh machine to a running cluster. `make run PORT=8400` picks other ports for a new one.

# A make of its own, so that packages are installed before anything is built, and on every core.
PARALLEL = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))
QUIETLY := --silent --no-print-directory

.PHONY: packages run
packages:
	@scripts/install-packages.sh build

run: packages
	@echo "Building into $(BUILD)/bin"
	@$(MAKE) $(QUIETLY) $(PARALLEL) all
	@scripts/demo.sh $(BUILD)/bin/ringvote $(if $(PORT),--port $(PORT))
