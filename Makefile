# make example   install into .venv, and write the example report. Needs no R.
# make test      also install R, the reference packages and Chromium; then lint, types, docs and tests.
# make docs      the manual as a searchable site, in site/. A broken link is an error.
# make r         only what `dige-compare verify` needs.
# make deep      the property tests, with up to 2,000 examples each.
# make lowest    the tests, on the lowest versions that pyproject.toml allows.
# make reports   rebuild everything in reports/.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
SYSTEM := PYTHON=$(PYTHON) sh .ci/system-packages

# The real experiments. Without them, the tests that need them are skipped.
export DIGE_COMPARE_DATA ?= $(abspath ../shared/data)

.PHONY: example install r tools lint docs test deep lowest reports

example: install
	$(BIN)/dige-compare analyze --example --choose --out example

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	@$(SYSTEM) python
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	@touch $@

r: install
	@$(SYSTEM) r
	$(PIP) "$$($(BIN)/python -c 'from dige_compare.r import bridge; print(bridge.rpy2_requirement())')"

tools: install
	$(PIP) --editable '.[dev]'

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: tools
	rm -rf site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . site
	@echo "Open site/docs/index.html in a browser."

test: r lint docs
	@$(SYSTEM) browser
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal

deep: r tools
	HYPOTHESIS_PROFILE=deep OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal tests/properties

lowest:
	$(MAKE) r tools VENV=.venv-lowest
	@$(SYSTEM) browser
	.venv-lowest/bin/python -m pip install --quiet $$(sed -nE '/^r = /d; s/.*"([^"]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml | sort -u)
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/python -m pytest -q -n auto --dist worksteal

reports: r tools
	$(PIP) pylimma
	$(BIN)/python -m validation all --data $(DIGE_COMPARE_DATA)
