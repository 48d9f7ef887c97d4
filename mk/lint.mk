# `make lint` checks the form of all code, and `make format` mends what a formatter can.

files_named = $(sort $(patsubst ./%,%,$(shell find . \( -path ./build -o -path './.?*' \) -prune \
                                                     -o -name '$(1)' -print)))
C_FILES = $(call files_named,*.[ch])
SHELL_FILES = $(call files_named,*.sh) .ci/run completion/ringvote.bash
PYTHON_FILES = $(call files_named,*.py)
TYPED_PYTHON_FILES = $(filter-out tests/%,$(PYTHON_FILES))

# The analyzer's default, 225,000 nodes for each function, takes longer than all the tests.
ANALYZER_NODES ?= 20000
TIDY_FLAGS = -std=c11 $(INCLUDES) -Ilib/client \
             -Xclang -analyzer-config -Xclang max-nodes=$(ANALYZER_NODES)

.PHONY: lint lint-format lint-includes lint-shell lint-python format
lint:
	@scripts/install-packages.sh build test lint
	@$(MAKE) $(QUIETLY) $(PARALLEL) --keep-going --output-sync \
	    lint-format lint-includes lint-shell lint-python lint-page \
	    $(addprefix tidy/,$(filter %.c,$(C_FILES)))

lint-format:
	clang-format --dry-run --Werror $(C_FILES)

lint-includes:
	/usr/bin/python3 scripts/check_includes.py

# For one file: `make tidy/lib/ring/map.c`. The filter drops counts of warnings in system headers.
tidy/%: always $(GENERATED_HEADERS)
	@report=$$(clang-tidy --quiet $* -- $(TIDY_FLAGS) 2>&1) || \
	    { printf '%s\n' "$$report" | grep -v 'warnings* generated'; exit 1; }

lint-shell:
	shellcheck $(SHELL_FILES)

lint-python:
	black --quiet --check --diff $(PYTHON_FILES)
	flake8 $(PYTHON_FILES)
	for file in $(TYPED_PYTHON_FILES); do mypy --no-error-summary $$file || exit 1; done

format:
	clang-format -i $(C_FILES)
	black --quiet $(PYTHON_FILES)
