PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick lint smoke test-lowest test-3.13

demo: $(VENV)/installed
	$(BIN)/surebound estimate surebound/examples/space_cube.ast --seed 1

test: $(VENV)/installed
	$(BIN)/pytest -q -n 2 --dist loadfile

quick: $(VENV)/installed
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

smoke: $(VENV)/installed
	$(BIN)/python benchmarks/smoke.py

# Each of these two makes an environment of its own. The first has the lowest version of each dependency that we declare.
# Those old versions use deprecated parts of their own dependencies.
test-lowest: $(VENV)/installed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[cluster,test]'
	$(VENV)-lowest/bin/pytest -q -n 2 --dist loadfile -W ignore::DeprecationWarning

test-3.13:
	$(MAKE) test PYTHON=python3.13 VENV=$(VENV)-3.13

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
