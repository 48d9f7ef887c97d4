# The history checker as a program, for the tests against real processes.

HISTORY_CHECKER := $(BUILD)/tests/check-history

$(HISTORY_CHECKER): $(call objects_of,$(call sources_in,tests/history)) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

test-cluster soak-cluster: $(HISTORY_CHECKER)
