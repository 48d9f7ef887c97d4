# The deterministic simulator: see docs/internals/simulator.md.

SIM := $(BUILD)/tests/sim
SIM_JOBS ?= $(shell nproc)
SIM_SAMPLE ?= 1..$(if $(FLAVOR),200,1500)
SIM_SOAK ?= 1..100000

$(SIM): $(call objects_of,$(call sources_in,tests/sim)) $(ARCHIVE)
	@mkdir -p $(@D)
	$(LINK) $^ $(LIBS) -o $@

# Unit tests may use the disk in memory too, and the model of Redis has one of its own.
SIM_MODEL := $(wildcard $(addprefix tests/sim/redis/,model_*.c serial_order.c transcript.c))
$(BUILD)/tests/support.a: $(call objects_of,tests/sim/memory_disk.c tests/sim/memory_tree.c $(SIM_MODEL))

.PHONY: test-sim soak-sim
test-sim: $(SIM)
	@tests/sim/replays.sh $(SIM)
	@$(SIM) --seeds $(SIM_SAMPLE) --jobs $(SIM_JOBS)

soak-sim: $(SIM)
	@$(SIM) --seeds $(SIM_SOAK) --jobs $(SIM_JOBS)

TEST_TARGETS += test-sim
SOAK_TARGETS += soak-sim
