PYTHON ?= python3
BIN := .venv/bin
SWEEP := $(BIN)/sweep
FIGURES := docs/figures
PAPER := $(basename $(notdir $(wildcard scenarios/paper/*.toml)))

.PHONY: run test test-clusters quick lint paper validation bench

run: .venv/with-nothing
	$(SWEEP) run scenarios/sigmaR_rho.toml

# The tests start hundreds of processes, and under PYTHONDONTWRITEBYTECODE each would compile the source.
test: .venv/with-dev
	$(BIN)/python -m compileall -q engine store sweep
	$(BIN)/pytest --numprocesses 4 --dist worksteal

test-clusters: .venv/with-clusters
	tests/clusters/run.sh

quick: .venv/with-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "not slow"

lint: .venv/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

paper: $(PAPER:%=paper-%)

paper-benchmark: .venv/with-nothing
	$(SWEEP) run scenarios/paper/benchmark.toml --out results/paper/benchmark.zarr
	$(SWEEP) slice results/paper/benchmark.zarr

paper-gamma_z: PLOT := --rule-of-thumb
paper-sigmaR_%: PLOT := --x sigma_R
paper-%: .venv/with-nothing
	$(SWEEP) run scenarios/paper/$*.toml --out results/paper/$*.zarr
	$(SWEEP) plot results/paper/$*.zarr --var basis $(PLOT) --out $(FIGURES)/paper/$*.png

validation: .venv/with-nothing
	$(BIN)/python -m benchmarks.validation

bench: .venv/with-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-nothing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/with-clusters: .venv/with-dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[s3,ssh,slurm]"
	touch $@

.venv/with-dev .venv/with-bench: .venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@ .venv/with-nothing
