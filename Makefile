PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-quick lint wheel-check floors-check

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dask,dev,postgres,s3]'
	$(BIN)/sirp compile
	touch $@

demo: install
	$(BIN)/sirp demo

# Tests start many processes, and each would compile the source afresh where PYTHONDONTWRITEBYTECODE is set.
test: install
	$(BIN)/python -m compileall -q benchmarks flows schemas sirp_core sirp_ui warehouse
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

test-quick:
	$(MAKE) test ARGS="-m 'not slow' $(ARGS)"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The demo, from a wheel in an environment of its own, outside the checkout.
wheel-check:
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(PYTHON) -m venv "$$scratch/env"; \
	"$$scratch/env/bin/python" -m pip wheel --quiet --no-deps --wheel-dir "$$scratch" .; \
	"$$scratch/env/bin/python" -m pip install --quiet --constraint constraints.txt "$$scratch"/*.whl; \
	cd "$$scratch"; env/bin/sirp demo demo --time-limit 2; \
	env/bin/sirp query -C demo --format csv 'SELECT status FROM latest_runs' | grep published

# The demo, on the lowest versions that pyproject.toml allows.
floors-check:
	$(PYTHON) -m benchmarks.floors
