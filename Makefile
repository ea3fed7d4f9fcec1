# Every target sets up .venv itself.
PYTHON ?= python3
BIN := .venv/bin

# Modules are compiled when they are first imported, and not all of them at installation.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test pytest test-slow test-embedded test-browser lint docs bench examples tables tables-quick tables-check reference clean

run: .venv/run.stamp
	mkdir -p build
	$(BIN)/python examples/omega.py build/omega.png

# The checks of style and types run beside the tests.
test: .venv/dev.stamp
	$(MAKE) --no-print-directory --jobs=2 lint pytest

pytest: .venv/dev.stamp
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

test-slow: .venv/dev.stamp
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs.stamp
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

# Needs gcc-arm-none-eabi, libnewlib-arm-none-eabi, qemu-system-arm, node and npm.
test-embedded: .venv/dev.stamp
	npm install --prefix build/micropython --no-audit --no-fund \
		@micropython/micropython-webassembly-pyscript@1.27.0
	$(BIN)/pytest -q -s -m embedded tests/embedded

# Needs chromium and chromium-driver.
test-browser: .venv/dev.stamp
	$(BIN)/pytest -q -m browser tests/export/test_calculator.py

# BENCH takes the arguments of `python -m benchmarks`, such as BENCH="lookups --peer libruns.so".
bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks $(BENCH)

examples: run
	cp build/omega.png docs/images/
	$(BIN)/python examples/simulated_chromatogram.py build/trace.csv
	$(BIN)/runstables find build/trace.csv --plot docs/images/peaks.png
	$(BIN)/python examples/simulated_spectrum.py build/spectrum.csv
	$(BIN)/runstables test build/spectrum.csv --x energy --plot docs/images/simulated_spectrum.png
	$(BIN)/python examples/bump_widths.py docs/images/bump_widths.png
	$(BIN)/python examples/search_and_sensitivity.py docs/images
	$(BIN)/python examples/paper_figures.py docs/images

tables: .venv/run.stamp
	$(BIN)/python -m generate all --out data
	RUNSTABLES_DATA=data $(BIN)/runstables tables verify

tables-quick: .venv/run.stamp
	$(BIN)/python -m generate all --out build/tables-quick --experiments 1e5
	RUNSTABLES_DATA=build/tables-quick $(BIN)/runstables tables verify

tables-check: .venv/run.stamp
	$(BIN)/python -m generate exact --out build/tables-check
	$(BIN)/python -m generate.compare data/exact.h5 build/tables-check/exact.h5

reference: .venv/dev.stamp
	$(BIN)/python -m generate.reference tests/reference/pvalues.csv tests/reference/pvalues.csv

clean:
	rm -rf .venv build dist

EXTRAS_run := plot
EXTRAS_dev := dev
EXTRAS_docs := docs
EXTRAS_bench := bench,plot

.venv/%.stamp: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[$(EXTRAS_$*)]"
	touch $@
