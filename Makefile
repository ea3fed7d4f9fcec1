# Every target sets up .venv itself.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-embedded lint bench examples tables tables-quick tables-check reference clean

run: .venv/run.stamp
	mkdir -p build
	$(BIN)/python examples/simulated_spectrum.py build/simulated_spectrum.csv
	$(BIN)/runstables test build/simulated_spectrum.csv --x energy --plot build/simulated_spectrum.png

test: .venv/dev.stamp lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needs gcc-arm-none-eabi, libnewlib-arm-none-eabi, qemu-system-arm, node and npm.
test-embedded: .venv/dev.stamp
	npm install --prefix build/micropython --no-audit --no-fund \
		@micropython/micropython-webassembly-pyscript@1.27.0
	$(BIN)/pytest -q -s -m embedded tests/embedded

# BENCH takes the arguments of `python -m benchmarks`, such as BENCH="lookups --peer libruns.so".
bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks $(BENCH)

examples: run
	cp build/simulated_spectrum.png docs/images/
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
EXTRAS_bench := bench,plot

.venv/%.stamp: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[$(EXTRAS_$*)]"
	touch $@
