PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev,docs]'

.PHONY: report test quick constraints lint docs bench dashboard lab install

report: $(READY)
	$(BIN)/hhlib report $(ARGS)

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

quick: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile -k 'not (digraph or best_of_24 or every_design)' $(ARGS) \
		$(addprefix tests/,data kernels models vaccination population display cli test_project.py)

constraints: $(READY)
	$(BIN)/python -m pip install --quiet --upgrade --upgrade-strategy eager --editable '.[dev,docs]'
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry hhlib
	$(BIN)/python tests/docstrings.py

docs: $(READY)
	$(BIN)/python docs/site/build.py $(ARGS)

bench: $(READY)
	$(BIN)/python -m benchmarks $(ARGS)

dashboard: $(READY)
	$(BIN)/hhlib dashboard $(ARGS)

lab: $(READY)
	$(BIN)/jupyter lab notebooks/start.ipynb

install: $(READY)

# The tested versions are for Python 3.11, and some have no build for a later one or for an Intel
# Mac. The shell asks, since make expands a whole recipe before its first line makes the environment.
$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("hhlib needs Python 3.11 or later: try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	if $(BIN)/python -c 'import sys; sys.exit(sys.version_info >= (3, 12))' \
		&& [ "$$(uname -sm)" != "Darwin x86_64" ]; then \
		$(INSTALL) -c constraints.txt; \
	else \
		$(INSTALL); \
	fi
	touch $@
