PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test fuzz lint bench score clean

demo: $(VENV)/.base  ## Run the daemon on generated traffic; DEMO_FLAGS are those of `streamfit run`
	$(BIN)/streamfit demo $(DEMO_FLAGS)

test: $(VENV)/.test  ## PYTEST_FLAGS=-n0 runs on one process
	$(BIN)/pytest -n 2 --dist loadgroup $(PYTEST_FLAGS)

fuzz: $(VENV)/.test  ## The long form of the parsers' fuzzing, with bounds checks on
	$(BIN)/python tests/fuzz_ingest.py --rounds 100000
	$(BIN)/python tests/fuzz_files.py

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench  ## BENCH="hyper_erlang markov" runs only those
	$(BIN)/python -m benchmarks $(BENCH)

score: $(VENV)/.test  ## Pages, incidents and forecasts; SCORE="wsd shapes" scores only those
	$(BIN)/python -m benchmarks.scoreboard $(SCORE)

clean:
	rm -rf $(VENV) dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"streamfit needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
