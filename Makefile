# make example     install into .venv, and write the example report. Needs no R.
# make test        also install R, the reference packages and Chromium; then lint, types, docs and tests.
# make docs        the manual as a searchable site, in site/. A broken link is an error.
# make r           only what `dige-compare verify` needs.
# make current     the checks against R, and the explorer, on conda-forge's R and Python. Needs micromamba.
# make deep        the property tests, with up to 2,000 examples each.
# make lowest      the tests, on the lowest versions that pyproject.toml allows.
# make newest      the tests, on the versions that a plain install gets today.
# make constraints set constraints.txt to those versions.
# make reports     rebuild everything in reports/.

PYTHON ?= python3
VENV ?= .venv
PINS ?= constraints.txt
BIN := $(VENV)/bin
PINNED := --quiet $(addprefix --constraint ,$(PINS))
PIP := $(BIN)/python -m pip install --disable-pip-version-check $(PINNED)
# CI installs the package as a user does, and the rest with uv, which takes seconds for pip's minute.
ADD := $(if $(CI),$(BIN)/uv pip install --python $(BIN)/python $(PINNED),$(PIP))
RPY2 := "$$($(BIN)/python -c 'from dige_compare.r import bridge; print(bridge.rpy2_requirement())')"
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal
RESOLVE := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-annotate --no-header pyproject.toml
SYSTEM := PYTHON=$(PYTHON) sh .ci/system-packages

# The tests start many processes, and each would compile the package, and all that uv installs, anew.
export PYTHONDONTWRITEBYTECODE :=
# The real experiments. Without them, the tests that need them are skipped.
export DIGE_COMPARE_DATA ?= $(abspath ../shared/data)

.PHONY: example install system-r system-browser r tools lint docs suite test current deep lowest newest constraints reports

example: install
	$(BIN)/dige-compare analyze --example --choose --out example

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml $(PINS)
	@$(SYSTEM) python
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	@touch $@

system-r system-browser:
	@$(SYSTEM) $(@:system-%=%)

r: install system-r
	$(PIP) $(RPY2)

tools: install
	$(if $(CI),$(PIP) uv)
	$(ADD) --editable '.[dev]'

lint: tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: tools
	rm -rf site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs . site
	@echo "Open site/docs/index.html in a browser."

# Not by way of r, which under make -j would install into the venv at the same time as tools.
suite: system-r system-browser tools
	$(ADD) $(RPY2)
	$(PYTEST)

test: lint docs suite

current: system-browser
	sh .ci/current

deep: r tools
	HYPOTHESIS_PROFILE=deep $(PYTEST) tests/properties

lowest:
	mkdir -p .venv-lowest
	sed -nE '/^r = /d; s/.*"([^"[]+)[^"]*>=([0-9.]+).*/\1==\2/p' pyproject.toml | sort -u > .venv-lowest/pins.txt
	$(MAKE) suite VENV=.venv-lowest PINS=.venv-lowest/pins.txt

# The plain install comes first and is then held, so that no extra can take it back to older versions.
newest:
	rm -rf .venv-newest
	$(MAKE) install VENV=.venv-newest PINS=
	.venv-newest/bin/python -m pip freeze --exclude-editable > .venv-newest/pins.txt
	$(MAKE) suite VENV=.venv-newest PINS=.venv-newest/pins.txt

# rpy2 itself is left open, since its version follows from that of R.
constraints: install
	$(PIP) uv
	$(RESOLVE) > $(VENV)/plain.txt
	$(RESOLVE) --all-extras --constraint $(VENV)/plain.txt > $(VENV)/all.txt
	grep -v '^rpy2==' $(VENV)/all.txt > constraints.txt

reports: r tools
	$(PIP) pylimma
	$(BIN)/python -m validation all --data $(DIGE_COMPARE_DATA)
