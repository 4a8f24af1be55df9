PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-slow test-lowest lint docs notebooks bench bench-covariances bench-search bench-samplers bench-pooling check-install

demo: $(VENV)/.base
	$(BIN)/ndar demo

test: $(VENV)/.test
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(VENV)/.test
	$(PYTEST) -m slow $(ARGS)

# The oldest versions have wheels for Python 3.11 only.
test-lowest:
	mkdir -p .venv-lowest
	$(PYTHON) scripts/lowest_versions.py > .venv-lowest/constraints.txt
	PIP_CONSTRAINT=.venv-lowest/constraints.txt $(MAKE) VENV=.venv-lowest test test-slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/.docs
	$(BIN)/python scripts/run_notebooks.py $(ARGS)

bench: $(VENV)/.garch
	$(BIN)/python -m benchmarks $(ARGS)

bench-covariances: $(VENV)/.peers
	$(BIN)/python -m benchmarks.covariances $(ARGS)

bench-search: $(VENV)/.peers
	$(BIN)/python -m benchmarks.search $(ARGS)

bench-samplers: $(VENV)/.base
	$(BIN)/python -m benchmarks.samplers $(ARGS)

bench-pooling: $(VENV)/.base
	$(BIN)/python -m benchmarks.pooling $(ARGS)

check-install: $(VENV)/.base
	scripts/check_install.sh $(abspath $(BIN))/python

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

# One stamp for each optional extra in pyproject.toml.
$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.garch $(VENV)/.peers: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
