# The program with which the tests make one replica differ from the others.

VALUE_ALTERER := $(BUILD)/tests/alter-value

$(VALUE_ALTERER): $(BUILD)/obj/tests/tools/alter_value.o $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

test-cluster soak-cluster: $(VALUE_ALTERER)
