PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal
READY := .venv/.installed

.PHONY: install figures test test-slow lint bench reference literal

install: $(READY)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

figures: $(READY)
	$(BIN)/distest figures beside=results/literal $(ARGS)

test: $(READY)
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: $(READY)
	$(PYTEST) -m slow $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

reference: $(READY)
	$(BIN)/python results/remake.py results/reference beside=results/literal $(ARGS)

literal: $(READY)
	$(BIN)/python results/remake.py results/literal only=paper recipe=paper 'seeds=[0]' \
		beside=results/reference $(ARGS)
