PYTHON ?= python3
PROFILE ?= quick
BIN := .venv/bin
READY := .venv/.installed
SDKS := .venv/sdks/.installed
PEERS := .venv/peers/.installed
export PATH := $(CURDIR)/$(BIN):$(PATH)
# The install leaves compiling to the first import; without a cache every notebook would compile torch again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce reproduce-all results bench docs test test-install wheel lint sync export lab lock

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

reproduce: $(READY)  ## the main paper's Table 1
	$(BIN)/qem-nb reproduce bayesian-readout/main --profile $(PROFILE)

reproduce-all: $(READY)
	$(BIN)/qem-nb reproduce --profile $(PROFILE)

results: $(READY)  ## refreshes the committed results and notebook outputs, running whatever has no record
	$(BIN)/python -c "from qem_nb.studies.lab.publish import publish; publish('$(ONLY)'.split())"
	$(BIN)/nbdev-clean

$(PEERS): tests/peers.lock $(READY)
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv/peers -r tests/peers.lock
	touch $@

bench: $(PEERS)  ## a failed run leaves the committed timings as they were
	PYTHONPATH=$(CURDIR)/.venv/peers $(BIN)/qem-nb bench --json > .venv/bench.json
	mv .venv/bench.json data/bench.json
	$(BIN)/python -c "from qem_nb.studies.benchmarks.pages import write_pages; write_pages()"

docs: $(READY)  ## needs Quarto
	$(BIN)/python site/build.py

$(SDKS): tests/sdks.lock $(READY)
	$(BIN)/pip install --quiet --no-compile --no-deps --upgrade --target .venv/sdks -r tests/sdks.lock
	touch $@

test: lint sync $(SDKS)
	OMP_NUM_THREADS=1 MPLBACKEND=agg $(BIN)/nbdev-test --n-workers 2 --skip-folder-re '^(experiments|papers|tutorials|[_.])'
	OMP_NUM_THREADS=1 MPLBACKEND=agg $(BIN)/pytest -q -n 2

wheel:
	PYTHON=$(PYTHON) bash .ci/build-wheel

test-install: $(READY) wheel  ## installs the last commit from a wheel and from git
	bash .ci/check-install

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

sync: $(READY)
	bash .ci/check-exports

export: $(READY)  ## after editing a notebook
	$(BIN)/ruff format --quiet nbs
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export

lab: $(READY)  ## from the root, so that links to figures and docs work
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/nbs/index.ipynb

lock:  ## upgrades all but torch, which keeps the version that the lock file has
	rm -rf build/lock && $(PYTHON) -m venv build/lock
	build/lock/bin/pip install --quiet --upgrade -e ".[dev]" setuptools "$$(grep '^torch==' requirements.lock)"
	build/lock/bin/pip freeze --all --exclude-editable --exclude pip | grep -viE '^(nvidia|cuda|triton)' | sed 's/+cpu//' > requirements.lock
