PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# The tests take both cores, and idle BLAS threads would spin beside them.
test test-slow: export OPENBLAS_NUM_THREADS = 1
# They start hundreds of commands, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint

demo: $(VENV)/.demo
	$(BIN)/pixloop run --out runs/demo --overwrite

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -q -m slow

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e ".[em,cluster,pico,dev]"
	touch $@
