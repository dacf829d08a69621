# Each target sets up what it needs, in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheel docs reference bench

demo: .venv/installed
	@$(BIN)/python examples/airports/demo.py

# Tests wait for servers and browsers, so three at a time keep two cores busy.
test: .venv/group-test
	$(BIN)/pytest -q -rs -n 3 --dist loadfile

lint: .venv/group-test .venv/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/deptry sparqlink

wheel: .venv/installed
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && unset PYTHONPATH && \
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir "$$scratch" . && \
	$(BIN)/python -m venv --without-pip "$$scratch/env" && \
	$(BIN)/python -m pip --python "$$scratch/env/bin/python" install --quiet --no-compile "$$scratch"/*.whl && \
	cd "$$scratch" && env/bin/python "$(CURDIR)/.ci/installed.py" "$(CURDIR)"

docs: .venv/group-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

reference: .venv/installed
	$(BIN)/python docs/tools/reference.py

bench: .venv/group-test .venv/group-bench
	$(BIN)/python benchmarks/all.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q sparqlink
	@touch $@

.venv/group-%: .venv/installed
	$(BIN)/python -m pip install --quiet --group $*
	@touch $@
