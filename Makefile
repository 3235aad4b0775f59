PYTHON ?= python3
FOLDER ?= demo
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt
# The tests of one file share what is slow to start, so each file stays in one process.
# The files keep their order: sorted by their number of tests, the slowest would come last and leave a core idle.
PYTEST := -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile --no-loadscope-reorder
# Those processes fill the cores, and the threads of torch and NumPy spin while they wait for one. dsae's own stay on.
NO_SPINNING := MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive
# glibc gives large freed blocks back to the system, and on a virtual machine their next use is slow.
KEPT_MEMORY := MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456
# The tests start many processes, and without cached bytecode each would compile the package again.
TESTING := $(NO_SPINNING) $(KEPT_MEMORY) PYTHONDONTWRITEBYTECODE=

.PHONY: demo app docs test test-quasar test-lowest fuzz lint bench

demo: .venv/.installed
	$(BIN)/dsae simulate generator=phantom output=demo/cells.npz overwrite=true
	$(BIN)/python predict.py input=demo/cells.npz output=demo/corrected.npz report=demo/report.html overwrite=true
	@echo "The result is demo/corrected.npz. Open demo/report.html to see it before and after."

app: .venv/.app
	@mkdir -p demo
	$(BIN)/dsae app folder="$(FOLDER)"

docs: .venv/.developing
	$(BIN)/python -m mkdocs build
	@echo "Open site/index.html to read the manual."

test: .venv/.developing
	$(TESTING) $(BIN)/python $(PYTEST)

fuzz: .venv/.developing
	DSAE_FUZZ_EXAMPLES=$(or $(EXAMPLES),250) $(BIN)/python -m pytest tests/io/test_parser_properties.py

test-lowest: .venv-lowest/.installed
	$(TESTING) .venv-lowest/bin/python $(PYTEST) $(TESTS)

# The wheel is installed afresh each time, since one test looks for its widget in Orange's canvas.
test-quasar: .venv-quasar/.installed
	.venv-quasar/bin/python -m pip install --quiet --no-deps --force-reinstall .
	$(TESTING) QT_QPA_PLATFORM=offscreen .venv-quasar/bin/python -m pytest tests/quasar

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.developing
	$(BIN)/python -m benchmarks $(ONLY)

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e ".[formats]"
	touch $@

.venv/.app: .venv/.installed
	$(INSTALL) -e ".[app]"
	touch $@

.venv/.developing: .venv/.installed benchmarks/peers.txt
	$(INSTALL) -e ".[dev]"
	$(INSTALL) --no-deps -r benchmarks/peers.txt
	touch $@

# Orange needs older versions of NumPy and pandas than the other tests use.
.venv-quasar/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-quasar
	.venv-quasar/bin/python -m pip install --quiet --no-compile -c constraints.txt ".[quasar]" hypothesis pytest
	touch $@

.venv-lowest/.installed: pyproject.toml constraints.txt benchmarks/peers.txt .ci/lowest.py
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet -c constraints.txt -c .venv-lowest/lowest.txt -e ".[dev]"
	.venv-lowest/bin/python -m pip install --quiet --no-deps -r benchmarks/peers.txt
	touch $@
