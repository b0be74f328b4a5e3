# Every target sets up what it needs in .venv. `make PYTHON=python3.12 test` picks the interpreter.
IS_RECENT := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11 python; do \
	$$name $(IS_RECENT) 2>/dev/null && echo $$name && break; done)
JOBS ?= 3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: help demo test lint bench chaos dev clean

help:
	@echo "make demo    simulated instruments, a broker and the gateway, with live values"
	@echo "make test    the tests"
	@echo "make lint    style, types and import rules"
	@echo "make bench   the benchmarks"
	@echo "make chaos   the long run with faults"
	@echo "make dev     only set up .venv, with the development tools"
	@echo "make clean   remove .venv and .peers"
	@echo "ARGS=... passes options, as in: make test ARGS='-k outbox'"

demo: .venv/.run
	$(BIN)/gateway demo $(ARGS)

test: dev
	$(BIN)/pytest -n $(JOBS) $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: dev
	.ci/peers modbus4mqtt
	$(BIN)/python -m benchmarks $(ARGS)

chaos: dev
	$(BIN)/python -m benchmarks.chaos $(ARGS)

dev: .venv/.dev

clean:
	rm -rf .venv .peers

# Stamps, so that a set-up that was interrupted is done again.
.venv/.made:
	@$(or $(PYTHON),false) $(IS_RECENT) || { echo "Python 3.11 or newer is needed; name it with PYTHON=..." >&2; exit 2; }
	$(PYTHON) -m venv .venv
	@touch $@

.venv/.run: .venv/.made pyproject.toml constraints.txt
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: .venv/.made pyproject.toml constraints.txt
	$(INSTALL) --editable '.[dev]'
	@touch .venv/.run $@
