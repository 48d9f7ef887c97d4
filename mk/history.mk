# The history checker as a program, for the tests against real processes.

HISTORY_CHECKER := $(BUILD)/tests/check-history

$(HISTORY_CHECKER): $(BUILD)/obj/tests/history/check_history.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

test-cluster soak-cluster: $(HISTORY_CHECKER)
