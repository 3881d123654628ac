# Each target does its own set-up in .venv, and needs only Python 3.11 or newer.
# test-newest also needs micromamba and a C++ compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
ALL_TESTS := -n auto --maxprocesses 4 --doctest-modules src tests

.PHONY: demo test test-slow test-lowest test-newest test-docs lint site pictures benchmark

demo: $(VENV)/.installed
	$(BIN)/savart demo

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest $(ALL_TESTS) -m "not slow"

test-slow: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest $(ALL_TESTS) -m slow

# The quick tests, with each dependency at the least version that pyproject.toml allows.
test-lowest: $(VENV)/lowest/.installed
	OMP_NUM_THREADS=1 $(VENV)/lowest/bin/pytest -n auto --maxprocesses 4 --disable-warnings tests/io tests/plot \
		tests/operators tests/solvers/test_statements.py tests/cli/test_console.py tests/cli/test_invert.py

$(VENV)/lowest/.installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv --clear $(@D)
	$(BIN)/python .ci/lowest.py > $(@D)/versions.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/versions.txt --editable ".[test]"
	touch $@

# All tests, on the newest Python and the newest release of each dependency.
test-newest: $(VENV)/newest/.installed
	OMP_NUM_THREADS=1 $(VENV)/newest/bin/pytest $(ALL_TESTS)

$(VENV)/newest/.installed: pyproject.toml .ci/newest
	rm -rf $(@D)
	.ci/newest $(@D)
	touch $@

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-docs: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 -o pythonpath=docs/tools docs/tools

site: $(VENV)/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/tools . build/site

pictures: $(VENV)/.installed
	MPLBACKEND=agg $(BIN)/python docs/tools/pictures.py

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python benchmarks/speed

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "savart needs Python 3.11 or newer: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# For example .venv/.installed-test, with the extra of that name.
$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
