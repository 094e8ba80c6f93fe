PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
VENV ?= .venv
BIN := $(VENV)/bin
# Where the package index has a CPU build of this version, it spares gigabytes of GPU libraries.
TORCH ?= torch==2.13.0

# Tests and searches bring their own processes; thread pools on top of those only slow them.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

OLDEST_TESTS ?= tests/plugin tests/gate tests/workers tests/store tests/cli tests/report/test_report_under_pytest.py

.PHONY: demo test test-oldest lint clean

demo: $(VENV)/.base
	$(BIN)/python tools/demo.py

test: lint
	$(BIN)/pytest tests test_suites -n auto --dist worksteal -rsfE

# The plugin's own tests, on the oldest Python and the oldest version of each library that we accept.
test-oldest: $(VENV)-oldest/.ready
	$(VENV)-oldest/bin/pytest $(OLDEST_TESTS) -n auto --dist worksteal -rsfE

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) $(VENV)-oldest build .adsearch .tox

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(BIN)/pip install --quiet $(TORCH)
	$(BIN)/pip install --quiet --editable '.[dev,commonroad,dask,fmu,highway-env,metadrive,mdf,pandas,parquet,ros,sumo,torch]'
	touch $@

$(VENV)-oldest/.ready: pyproject.toml
	$(OLDEST_PYTHON) -m venv $(@D)
	$(@D)/bin/python tools/oldest_pins.py > $(@D)/pins.txt
	$(@D)/bin/pip install --quiet --no-compile --requirement $(@D)/pins.txt --editable . hypothesis pytest-timeout
	touch $@
