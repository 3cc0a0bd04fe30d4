PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: test-slow table test mutants lint bench

# Set everything up and print Carter and Predescu's stability table.
table: $(VENV)/.has-package
	$(BIN)/mapsweep run stability-table

test: $(VENV)/.has-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-slow: $(VENV)/.has-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 -m slow

# Show that each rule of the verdicts has a test that fails without it. RULES="word;word" picks some.
mutants: $(VENV)/.has-dev
	PYTHONPATH=tests/fate $(BIN)/python -m pytest -s -q -m "" -p mutants tests/fate/test_*.py

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.has-benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
