PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile
AS_A_USER := VAMJAX_TEST_AS_A_USER=1

.PHONY: demo test lint studies long-studies docs package newest benchmarks

demo: .venv/.core
	$(BIN)/vamjax fit examples/nacl/collisional.toml --out results/demo-$$(date +%Y%m%d-%H%M%S)

test: lint
	$(PYTEST) -m 'not study and not long and not optimised'
	$(AS_A_USER) $(PYTEST) -m 'not study and not long and optimised'

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

studies: .venv/.studies
	$(PYTEST) -m 'study and not long and not optimised'
	$(AS_A_USER) $(PYTEST) -m 'study and not long and optimised'

long-studies: .venv/.studies
	$(AS_A_USER) $(BIN)/pytest -n 2 -m long -rP

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

package:
	PYTHON=$(PYTHON) .ci/package

newest:
	.ci/newest

benchmarks: .venv/.benchmarks
	for script in benchmarks/bench_*.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "vamjax needs Python 3.11 or newer: run make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.PRECIOUS: .venv/.%

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
