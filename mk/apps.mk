# Other people's libraries and job queues, unchanged, on a real cluster. `make test-apps` has all of
# them and the long runs. `make test-debian-apps` is the part for CI, and needs nothing from npm.

APPS_TESTS := tests/cluster/apps
APPS_MODULES := build/apps

$(APPS_MODULES)/node_modules: $(wildcard $(APPS_TESTS)/programs/package*.json)
	@mkdir -p $(APPS_MODULES)
	cp $^ $(APPS_MODULES)
	cd $(APPS_MODULES) && npm ci --silent --ignore-scripts

.PHONY: apps-build test-apps test-debian-apps
apps-build:
	@scripts/install-packages.sh build test apps
	@$(MAKE) $(QUIETLY) $(PARALLEL) all

test-debian-apps: apps-build
	@$(PYTEST) --numprocesses 2 -m 'not soak and not npm' $(APPS_TESTS)

test-apps: apps-build
	@command -v npm >/dev/null || scripts/install-packages.sh npm
	@$(MAKE) $(QUIETLY) $(APPS_MODULES)/node_modules
	@$(PYTEST) $(APPS_TESTS)

SOAK_TARGETS += test-apps

.PHONY: run-queue
run-queue:
	@scripts/install-packages.sh build examples
	@$(MAKE) $(QUIETLY) $(PARALLEL) all
	@PATH="$(abspath $(BUILD)/bin):$$PATH" /usr/bin/python3 examples/job_queue.py $(PORT)
