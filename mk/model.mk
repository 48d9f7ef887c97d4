# Spin's exhaustive checks of the commit protocol, and of classic 2PC and 3PC beside it.

MODEL_CHECK = /usr/bin/python3 tests/model/check.py
# The models hold none of our C, so a sanitizer has nothing to add.
TEST_TARGETS += $(if $(FLAVOR),,test-model)
SOAK_TARGETS += soak-model

.PHONY: test-model soak-model
test-model:
	@$(MODEL_CHECK)

soak-model:
	@$(MODEL_CHECK) --shards 3 --unreplicated 2 --no-traps
