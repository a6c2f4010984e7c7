# Every target first installs what it needs into .venv. Choose another Python with: make PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

.PHONY: rhc simulate test quick lint docs notebooks evidence dist

rhc: .venv/rhc
	$(BIN)/acupolicy rhc --out results/rhc $(ARGS)

simulate: .venv/rhc
	$(BIN)/acupolicy simulate --out results/simulation $(ARGS)

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

quick: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow" $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	$(BIN)/mkdocs build --strict

notebooks: .venv/dev
	$(BIN)/python tests/notebook_runner.py notebooks/*.ipynb

evidence: .venv/dev
	PYTHONPATH=. $(BIN)/python benchmarks/evidence.py $(ARGS)

dist: .venv/dev
	rm -rf dist
	$(BIN)/python -m build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "acupolicy needs Python 3.11 or later. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/rhc .venv/docs .venv/dev: .venv/%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --prefer-binary --editable ".[$*]"
	touch $@
