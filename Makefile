PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Where the package index has a CPU build of this version, it spares gigabytes of GPU libraries.
TORCH ?= torch==2.13.0

# Tests and searches bring their own processes; thread pools on top of those only slow them.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint clean

demo: $(VENV)/.base
	$(BIN)/python tools/demo.py

test: lint
	$(BIN)/pytest tests test_suites -n auto --dist worksteal -rsfE

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) build .adsearch .tox

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/pip install --quiet $(TORCH)
	$(BIN)/pip install --quiet --editable '.[dev,commonroad,dask,fmu,highway-env,metadrive,mdf,pandas,parquet,ros,sumo,torch]'
	touch $@
