# Each target first makes .venv and installs what it needs there.
PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test test-long lint docs

demo: .venv/installed
	$(BIN)/feederplan solve mv97 --ranks 2 --out runs/demo --force
	$(BIN)/feederplan report runs/demo

# Many tests start a process, and each of those would compile the source again if Python may not cache it.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q decomposition planning cases hpc feederplan
	$(BIN)/pytest -n 2 --dist worksteal -m 'not long'

test-long: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m long

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
