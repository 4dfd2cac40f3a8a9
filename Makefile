PYTHON ?= python3
BIN := .venv/bin

.PHONY: example test lint docs benchmark

example: .venv/example-ready
	@$(BIN)/python examples/ashkenazi.py

test: .venv/dev-ready
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto

lint: .venv/dev-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/dev-ready
	OMP_NUM_THREADS=1 $(BIN)/python -m sphinx -j auto -q -E -W --keep-going -d build/doctrees docs site

benchmark: .venv/dev-ready
	$(BIN)/python benchmarks/peers.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/example-ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[examples]"
	@touch $@

.venv/dev-ready: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ .venv/example-ready
