PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: report test lint bench dashboard lab install

report: $(READY)
	$(BIN)/hhlib report $(ARGS)

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

dashboard: $(READY)
	$(BIN)/hhlib dashboard $(ARGS)

lab: $(READY)
	$(BIN)/jupyter lab notebooks/start.ipynb

install: $(READY)

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("hhlib needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
