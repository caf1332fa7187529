PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check
# Python compiles what it imports, which is a small part of what is installed.
INSTALL := $(PIP) install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE
WORKERS ?= 2
SOURCES := pyproject.toml meson.build meson.options \
           $(shell find fortran python -name __pycache__ -prune -o -print)
CORE_TESTS := tests/port tests/test_kernels.py tests/one_rate/estimation/test_cases.py \
              tests/one_rate/estimation/test_hard_cases.py tests/glm/test_limits.py

.PHONY: run install test lint test-checked test-floors test-flang test-windows test-arm \
        reproduce reproduce-x87 bench docs pictures wheel clean

# The tests' own processes fill the cores, and a waiting thread of OpenBLAS spins on one.
test test-checked test-flang test-floors test-windows test-arm: export OPENBLAS_NUM_THREADS = 1

run: $(VENV)/.package
	$(BIN)/claimcounts fit thyrion --model negbin --model delaporte

install: $(VENV)/.extra-all $(VENV)/.package

test: $(VENV)/.extra-test $(VENV)/.package
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.extra-test $(VENV)/.group-lint $(VENV)/.package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/fortitude check fortran benchmarks

# Any Fortran warning fails this build, and any index out of bounds fails its tests.
test-checked: $(VENV)/.extra-test
	rm -rf build/checked
	$(PIP) install --quiet --no-deps --target build/checked \
	  -Csetup-args=-Dchecked=true -Csetup-args=-Doptimization=1 .
	PYTHONPATH=build/checked $(BIN)/python -m pytest -q -n $(WORKERS) $(CORE_TESTS)

FLANG ?= flang-new-19
test-flang: $(VENV)/.extra-test
	rm -rf build/flang
	FC=$(FLANG) $(PIP) install --quiet --no-deps --target build/flang .
	PYTHONPATH=build/flang $(BIN)/python -m pytest -q -n $(WORKERS) $(CORE_TESTS)
	PYTHONPATH=build/flang $(BIN)/python -m reproductions >/dev/null

# The oldest versions that pyproject.toml allows go in front of those that are installed.
# The slow simulations are left out.
test-floors: $(VENV)/.extra-test $(VENV)/.package $(VENV)/.floors
	PYTHONPATH=$(abspath $(VENV))/floors $(BIN)/python -m pytest -q -n $(WORKERS) \
	  -k "not (dask or libreoffice or drawn or cure_test or shocks)" \
	  tests/tariff/test_export.py tests/tariff/test_before_after.py tests/show/test_page.py \
	  tests/tariff/test_load.py::test_the_blue_cells_of_a_workbook_are_read \
	  tests/reading tests/laws "tests/test_docs.py::test_examples[check-another-tool.md]" \
	  "tests/test_docs.py::test_examples[prepare-data.md]"

# These two cross-build a wheel and test it under emulation; see docs/how-to/install.md.
# pip cannot make the launcher claimcounts.exe here, so the commands start with python -m.
test-windows: $(VENV)/.created
	tools/cross/test.sh windows $(BIN)/python tests -k "not the_installed_command"

# MAXB's limit of work is a few seconds on a real processor, and many minutes under QEMU.
test-arm: $(VENV)/.created
	tools/cross/test.sh arm $(BIN)/python $(CORE_TESTS) tests/test_platform.py tests/saved \
	  -k "not maxb_work_limit"

reproduce: $(VENV)/.extra-plot $(VENV)/.package
	$(BIN)/python -m reproductions --out build/tables

# Which arithmetic gives MAXB's printed digits; see docs/reference/ruohonen.md. It needs gfortran on x86-64.
reproduce-x87:
	$(PYTHON) -m reproductions.builds

bench: $(VENV)/.extra-test $(VENV)/.package
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.batches
	$(BIN)/python -m benchmarks.exposures
	$(BIN)/python -m benchmarks.regression $(FILE)
	$(BIN)/python -m benchmarks.threads $(FILE)
	$(BIN)/python -m benchmarks.crossed
	$(BIN)/python -m benchmarks.forecasts $(if $(FILE),--france $(FILE)) \
	  $(if $(BELGIUM),--belgium $(BELGIUM))

# The manual as a site, in build/site. A broken link fails it.
docs: $(VENV)/.group-docs
	$(BIN)/zensical build --clean

pictures: $(VENV)/.extra-test $(VENV)/.package
	$(BIN)/python -m tools.draw_pictures

# Builds from the sdist, which holds committed files only, and bundles the Fortran runtime.
wheel: $(VENV)/.created
	@sh tools/get-compilers.sh $(PYTHON)
	$(PIP) install --quiet build auditwheel patchelf
	rm -rf build/wheel
	$(BIN)/python -m build --outdir build/wheel
	PATH="$(abspath $(BIN)):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
	cp build/wheel/*.tar.gz dist/

clean:
	rm -rf build dist .cache $(VENV)

$(VENV)/.created:
	@echo "Building claimcounts in $(VENV). This first run can take a few minutes." >&2
	@sh tools/get-compilers.sh $(PYTHON)
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --quiet "pip>=25.1"
	@touch $@

$(VENV)/.wheel: $(VENV)/.created $(SOURCES)
	@sh tools/get-compilers.sh $(PYTHON)
	@echo "Building claimcounts and compiling its Fortran." >&2
	rm -rf $(VENV)/wheel
	$(PIP) wheel --quiet --no-deps --wheel-dir $(VENV)/wheel .
	@touch $@

# The first line replaces a build of the same version, and the second adds what it depends on.
$(VENV)/.package: $(VENV)/.wheel
	$(PIP) install --quiet --no-deps --force-reinstall $(VENV)/wheel/*.whl
	$(INSTALL) $(VENV)/wheel/*.whl
	@touch $@

$(VENV)/.extra-%: pyproject.toml $(VENV)/.created
	$(BIN)/python tools/requirements.py $* >$@.txt
	$(INSTALL) --requirement $@.txt
	@touch $@

$(VENV)/.floors: pyproject.toml $(VENV)/.created
	rm -rf $(VENV)/floors
	$(BIN)/python tools/requirements.py all --floors >$@.txt
	$(INSTALL) --no-deps --target $(VENV)/floors --requirement $@.txt
	@touch $@

$(VENV)/.group-%: pyproject.toml $(VENV)/.created
	$(INSTALL) --group $*
	@touch $@
