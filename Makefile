PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint test-system benchmark

demo: $(VENV)/.base
	$(BIN)/dmcl demo --overwrite

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadgroup

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy dmcl

# Slurm, MPI, S3, separate hosts, a browser and fresh installs. docs/clusters.md lists the system packages.
test-system: $(VENV)/.system-test
	$(BIN)/pytest -m system

# QUICK=1 uses small data, and takes under two minutes.
benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/peers.py $(if $(QUICK),--quick)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.system-test $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
