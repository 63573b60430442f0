PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench wheel

demo: .venv/installed
	$(BIN)/ecdn compare

test: .venv/developing
	$(BIN)/pytest -q -n auto

lint: .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/developing
	$(BIN)/python -m benchmarks

wheel: .venv/installed
	$(BIN)/pip wheel -q --no-deps --wheel-dir dist .

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/developing: .venv/installed
	$(BIN)/pip install -q -e ".[dev]"
	touch $@
