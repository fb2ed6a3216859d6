PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --disable-pip-version-check --progress-bar off --constraint constraints.txt

.PHONY: demo test test-slow lint bench clean

demo: $(VENV)/installed
	$(BIN)/twin demo config/plant.toml

test: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 3 -m "not slow" $(ARGS)

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 -m slow $(ARGS)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf $(VENV) dist .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(VENV)/pyvenv.cfg pyproject.toml constraints.txt
	@echo "Step 1 of 2: installing into $(VENV). The first time takes a minute or two."
	$(INSTALL) --editable .
	@echo "Step 2 of 2: compiling the planners, and building the OPC UA address space. About half a minute."
	-@$(BIN)/twin demo config/plant.toml --duration 20s --no-dashboard >/dev/null 2>&1
	@touch $@

$(VENV)/installed-dev: $(VENV)/pyvenv.cfg pyproject.toml constraints.txt
	$(INSTALL) --quiet --editable ".[dev,cluster]"
	@touch $@ $(VENV)/installed
