PYTHON ?= python3
BIN := .venv/bin
# These need pseudo-terminals, POSIX signals or resource limits. Every other file is checked for Windows too.
POSIX_ONLY := sim_backend/emulators/(serial\.py|pty\.py|pico/)|bench_scripts/benchmarks/soaks/(stops|endurance)\.py
# The tests start many processes, and each would otherwise compile the whole package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test lint

demo: .venv/.installed
	$(BIN)/twinrig demo

quick: .venv/.installed-dev
	$(BIN)/python -m pytest -n auto -m "not slow"

test: .venv/.installed-dev
	$(BIN)/python -m pytest -n auto

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32 --follow-imports silent --exclude '$(POSIX_ONLY)'
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/.installed
