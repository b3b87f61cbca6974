# Each target sets up what it needs. Only Python 3.11 or later and make are required.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
NODE_PEERS := $(patsubst %/package.json,%/node_modules/.package-lock.json,$(wildcard tests/*/package.json tests/*/*/package.json))

.PHONY: demo test lint benchmarks lock

demo: $(VENV)/.product
	$(BIN)/cellctl demo $(ARGS)

# Without npm, the tests that need Node skip and say so.
test: $(VENV)/.tools $(VENV)/snap7-c $(if $(shell command -v npm),$(NODE_PEERS))
	$(BIN)/pytest -n 3 --dist loadfile -m "not alone"
	$(BIN)/pytest -m alone

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/.tools
	$(BIN)/python -m benchmarks $(ARGS)

# Needs uv. Keeps the pinned versions unless ARGS=--upgrade.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate $(ARGS) pyproject.toml -o requirements.lock
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate $(ARGS) pyproject.toml --extra dev -c requirements.lock -o requirements-dev.lock
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate $(ARGS) pyproject.toml --resolution lowest-direct -o requirements-lowest.lock

$(VENV)/.product: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cellctl needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --editable .
	$(BIN)/python -m compileall -q cellctl hmi simulators
	touch $@

$(VENV)/.tools: $(VENV)/.product requirements-dev.lock
	$(BIN)/pip install --quiet -r requirements-dev.lock
	touch $@

# An older python-snap7 brings the C library, whose server the S7 link is tested against.
$(VENV)/snap7-c: | $(VENV)/.product
	$(BIN)/pip install --quiet --no-deps --target $@ python-snap7==2.0.2

%/node_modules/.package-lock.json: %/package.json %/package-lock.json
	cd $* && npm ci --no-audit --no-fund
