PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-long test-modes test-lowest test-slurm lint bench gallery

demo: $(VENV)/installed
	$(BIN)/weaksde run quickstart --store quickstart.zarr

test: $(VENV)/installed
	$(PYTEST) -m "not long" $(PYTEST_ARGS)

test-long: $(VENV)/installed
	$(PYTEST) -m long $(PYTEST_ARGS)

# The compiled loops again: with the second loader, and with every access to memory checked.
test-modes: $(VENV)/installed
	WEAKSDE_LOADER=mcjit $(PYTEST) -m "not long" tests/kernel $(PYTEST_ARGS)
	WEAKSDE_CHECK_BOUNDS=1 $(PYTEST) -m "not long" tests/kernel \
		-k "not test_maths and not other_cpus" $(PYTEST_ARGS)

# The quickstart on the lowest versions that pyproject.toml allows, with nothing kept from before.
test-lowest: $(LOWEST)/installed
	rm -rf $(LOWEST)/run
	WEAKSDE_CACHE=$(LOWEST)/run/cache $(LOWEST)/bin/weaksde run quickstart --store $(LOWEST)/run/store

# Each test starts a Slurm of its own, which needs root. They mostly wait, so they run side by side.
test-slurm: $(VENV)/installed
	WEAKSDE_TEST_SLURM=1 $(BIN)/pytest -n 4 --dist worksteal -m slurm $(PYTEST_ARGS)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: $(VENV)/peers-installed
	$(BIN)/python -m benchmarks $(BENCH_ARGS)

# The stores are kept, so only the first time takes long.
gallery: $(VENV)/installed
	$(BIN)/python -m benchmarks.gallery $(VENV)/gallery

$(VENV)/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@

$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt --editable .
	touch $@

$(VENV)/peers-installed: $(VENV)/installed
	$(BIN)/pip install --quiet --editable ".[peers]"
	touch $@
