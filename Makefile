PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: install demo test lint bench soak pins secrets dashboards

# The service may not write here, and would otherwise compile the package at each start.
install: .venv/installed
	@$(BIN)/python -m compileall -q edge

demo: .venv/installed
	$(BIN)/tidewatt demo

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

soak: .venv/installed-dev
	$(BIN)/python -m tests.soak

# For docker-compose.yml. LOGINS="garage remote" adds logins to the broker.
secrets:
	@$(PYTHON) deploy/make_secrets.py $(LOGINS)

dashboards:
	$(PYTHON) dashboards/generate.py

# Needs uv. The result names versions only, so it works with any package index.
pins:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml -o constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tidewatt needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Tidewatt into .venv"
	@$(INSTALL) -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Tidewatt and its test tools into .venv"
	@$(INSTALL) --no-compile -e '.[dev]'
	@touch $@ .venv/installed
