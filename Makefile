# Every target first builds .venv if it is missing or out of date.
# RANKS=4 runs the demo under mpirun, and BACKEND=dolfinx on that back end.
BIN := .venv/bin
READY := .venv/ready
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4

.PHONY: demo test test-slow test-long test-container docs lint benchmark

demo: $(READY)
	$(if $(RANKS),$(BIN)/mpirun -n $(RANKS)) $(BIN)/fe-fish run indian-ocean --out results/demo --force \
		$(if $(BACKEND),--set solver.backend=$(BACKEND))

test: $(READY)
	$(PYTEST) --dist worksteal

test-slow: $(READY)
	$(PYTEST) --dist worksteal --pictures -m "slow and not long"

# The second line's test starts workers of its own.
test-long: $(READY)
	$(PYTEST) --dist loadfile --pictures -m long --ignore tests/test_lowest_versions.py
	$(BIN)/pytest -m long tests/test_lowest_versions.py

test-container: $(READY)
	$(BIN)/pytest -m container --capture no tests/test_container.py

docs: $(READY)
	$(BIN)/mkdocs build --strict

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(READY)
	$(BIN)/python -m benchmarks.speed

$(READY): pyproject.toml constraints.txt scripts/make_venv.sh
	sh scripts/make_venv.sh
	touch $@
