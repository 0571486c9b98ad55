PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test quick lint smoke

demo: $(VENV)/installed
	$(BIN)/surebound estimate surebound/examples/space_cube.ast --seed 1

test: $(VENV)/installed
	$(BIN)/pytest -q -n 2 --dist loadfile

quick: $(VENV)/installed
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

smoke: $(VENV)/installed
	$(BIN)/python benchmarks/smoke.py

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
