PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs test-system benchmark refit

demo: $(VENV)/.base
	$(BIN)/dmcl demo --overwrite

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist loadgroup

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy dmcl

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/docs
	cp build/docs/README.html build/docs/index.html

# Slurm, MPI, S3, separate hosts, a browser and fresh installs. docs/clusters.md lists the system packages.
test-system: $(VENV)/.system-test
	$(BIN)/pytest -m system

# QUICK=1 uses small data, and takes under two minutes.
benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/peers.py $(if $(QUICK),--quick)

# DMCL_DATA names the catalogues and their views: see docs/appendix/catalogues.md.
refit: $(VENV)/.base
	$(BIN)/python benchmarks/fit_halo_model.py build/refit --check

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.docs $(VENV)/.system-test $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
