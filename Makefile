PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin

.PHONY: install demo test soak bench lint openapi constraints

install: .venv/installed

# What serving on SQLite needs, and no more.
.venv/serving: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

# Also PostgreSQL's driver and the development tools.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[postgres,dev]'
	touch $@ .venv/serving

demo: .venv/serving
	SEALEDLOT_DATABASE_URL= SEALEDLOT_KEY_FILE= SEALEDLOT_HOME=$${SEALEDLOT_HOME:-sealedlot-demo} \
		$(BIN)/sealedlot serve --demo --port $(PORT)

test: install
	$(BIN)/pytest --numprocesses 4 --dist worksteal -m 'not soak'

soak: install
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m soak
	$(BIN)/python -m tests.faults.soak

bench: install
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.pages

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict app
	$(BIN)/lint-imports
	home=$$(mktemp -d) && export SEALEDLOT_HOME=$$home SEALEDLOT_DATABASE_URL= SEALEDLOT_KEY_FILE= \
		&& $(BIN)/sealedlot migrate >/dev/null && $(BIN)/alembic check && rm -r $$home
	$(BIN)/python -m app.server | diff -u openapi.json - || (echo "openapi.json is stale: make openapi"; false)

openapi: install
	$(BIN)/python -m app.server > openapi.json

constraints:
	$(BIN)/pip freeze --exclude-editable > constraints.txt
