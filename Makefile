PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
SOURCES := pyproject.toml meson.build meson.options \
           $(shell find fortran python -name __pycache__ -prune -o -print)
CORE_TESTS := tests/port tests/test_kernels.py tests/one_rate/estimation/test_cases.py \
              tests/one_rate/estimation/test_hard_cases.py tests/tariffs/solver/test_limits.py

.PHONY: run install test lint test-checked test-floors test-flang reproduce bench wheel clean

run: $(VENV)/.package
	$(BIN)/claimcounts fit thyrion --model negbin --model delaporte

install: $(VENV)/.extra-all $(VENV)/.package

test: $(VENV)/.extra-test $(VENV)/.package
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.extra-test $(VENV)/.linters $(VENV)/.package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/fortitude check fortran benchmarks

# Any Fortran warning fails this build, and any index out of bounds fails its tests.
test-checked: $(VENV)/.extra-test
	rm -rf build/checked
	$(PIP) install --quiet --no-deps --target build/checked -Csetup-args=-Dchecked=true .
	PYTHONPATH=build/checked $(BIN)/python -m pytest -q -n 2 $(CORE_TESTS)

FLANG ?= flang-new-19
test-flang: $(VENV)/.extra-test
	rm -rf build/flang
	FC=$(FLANG) $(PIP) install --quiet --no-deps --target build/flang .
	PYTHONPATH=build/flang $(BIN)/python -m pytest -q -n 2 $(CORE_TESTS)
	PYTHONPATH=build/flang $(BIN)/python -m reproductions >/dev/null

# The oldest versions that pyproject.toml allows go in front of those that are installed.
test-floors: $(VENV)/.extra-test $(VENV)/.package $(VENV)/.floors
	PYTHONPATH=$(abspath $(VENV))/floors $(BIN)/python -m pytest -q -n 2 -k "not dask" \
	  tests/reading tests/laws "tests/test_docs.py::test_examples[checking.md]" \
	  "tests/test_docs.py::test_examples[files.md]"

reproduce: $(VENV)/.extra-plot $(VENV)/.package
	$(BIN)/python -m reproductions --out build/tables

bench: $(VENV)/.extra-test $(VENV)/.package
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.exposures
	$(BIN)/python -m benchmarks.regression $(FILE)

# Builds from the sdist, which holds committed files only, and bundles the Fortran runtime.
wheel: $(VENV)/.created
	@sh tools/get-compilers.sh $(PYTHON)
	$(PIP) install --quiet build auditwheel patchelf
	rm -rf build/wheel
	$(BIN)/python -m build --outdir build/wheel
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
	cp build/wheel/*.tar.gz dist/

clean:
	rm -rf build dist $(VENV)

$(VENV)/.created:
	@sh tools/get-compilers.sh $(PYTHON)
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --quiet "pip>=25.1"
	@touch $@

$(VENV)/.package: $(VENV)/.created $(SOURCES)
	@sh tools/get-compilers.sh $(PYTHON)
	$(PIP) install --quiet .
	@touch $@

$(VENV)/.extra-%: pyproject.toml $(VENV)/.created
	@sh tools/get-compilers.sh $(PYTHON)
	$(PIP) install --quiet ".[$*]"
	@touch $@ $(VENV)/.package

$(VENV)/.floors: pyproject.toml $(VENV)/.created
	rm -rf $(VENV)/floors
	$(PIP) install --quiet --no-deps --no-compile --target $(VENV)/floors \
	  $$($(BIN)/python tools/floors.py)
	@touch $@

$(VENV)/.linters: pyproject.toml $(VENV)/.created
	$(PIP) install --quiet --group lint
	@touch $@
