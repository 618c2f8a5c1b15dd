# Every target sets up what it needs in .venv. PYTHON must be 3.11 to 3.14.
PYTHON ?= python3
OUT ?= results/paper
BIN := .venv/bin
LOWEST := .venv/lowest

.PHONY: install reproduce docs tutorial test kernels-lowest test-lowest test-slow test-cluster test-manual test-limits lint stress bench bench-solvers bench-runner bench-driver bench-actors bench-search bench-crowded bench-stopped bench-release bench-reach bench-ris bench-errors

install: .venv/.installed

reproduce: .venv/.installed
	$(BIN)/aircomp reproduce --out "$$OUT"
export OUT

docs: .venv/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/docs
	@echo "Open build/docs/index.html in a browser"

tutorial: .venv/.installed-dev
	$(BIN)/python tests/manual/tutorial.py

test: .venv/.installed-dev
	$(BIN)/pytest -m 'not slow' -n 2

# Between them, these use every dependency in each way that the product does.
COMPATIBILITY := runs/test_ray_internals.py \
	$(addprefix inputs/test_,awkward_layouts.py channel_files.py containers.py doubts.py hdf5.py round_trips.py) \
	$(addprefix reports/test_,bracket.py choices.py loading.py plot.py presentation.py report.py) \
	test_folder_lock.py::test_a_killed_writers_folder_is_resumed test_folder_lock.py::test_a_lease_that_was_never_written_whole_lapses \
	runs/test_sweeps.py::test_rows_match_single_solves_whatever_the_worker_count \
	test_kernel_cache.py::test_the_fast_build_works_with_this_numba \
	test_kernel_cache.py::test_a_full_cache_is_loaded_without_the_compiler_which_still_serves_the_user \
	$(addprefix scheduling/test_,judging_methods.py old_folders.py resume.py richer_methods.py) \
	$(addprefix solvers/test_,array_bounds.py known_optima.py limits_and_input.py problems.py selection_proofs.py)

# The lowest Numba must compile the kernels anew, so that build is also the one with bounds checks.
kernels-lowest test-lowest: export NUMBA_BOUNDSCHECK = 1

kernels-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -c 'from aircomp._methods.compiled import load_parts; load_parts()'

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest -m 'not slow or bounds_checked' -k 'not papers_algorithm and not reports_verifies' $(addprefix tests/,$(COMPATIBILITY))

# The cluster tests wait much of the time, so a third process fills two cores.
test-slow: .venv/.installed-dev .venv/.installed-docs
	$(BIN)/pytest -m 'slow and not bounds_checked' -n 3

test-cluster: .venv/.installed-dev
	$(BIN)/pytest tests/cluster -n 3 --full-size

test-manual: .venv/.installed-dev .venv/.installed-docs
	$(BIN)/pytest tests/manual --full-size

test-limits: .venv/.installed-dev
	$(BIN)/pytest tests/test_stated_limits.py --full-size

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

stress: .venv/.installed-dev
	$(BIN)/pytest tests/solvers/test_*stress.py --stress-instances 10000 -s

bench: .venv/.installed-peers
	$(BIN)/python -m benchmarks.peers

bench-solvers bench-runner bench-driver bench-actors bench-search bench-crowded bench-stopped bench-release bench-reach bench-ris bench-errors: bench-%: .venv/.installed
	$(BIN)/python -m benchmarks.$(subst -,_,$*)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "aircomp needs Python 3.11 or newer: set PYTHON")'
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 15) or print("The dependencies may lack wheels for this Python. If the install fails, set PYTHON to 3.11 to 3.14")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# The oldest versions that pyproject.toml allows. mat-io, which only writes test files, asks for newer ones.
$(LOWEST)/.installed: pyproject.toml | .venv/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable .
	$(BIN)/uv pip freeze --quiet --python $(LOWEST) --exclude-editable > $(LOWEST)/pins.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) -c $(LOWEST)/pins.txt hypothesis openpyxl pytest pytest-xdist pyyaml
	$(BIN)/uv pip install --quiet --python $(LOWEST) --no-deps mat-io
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@ .venv/.installed
