PYTHON ?= python3
BIN := .venv/bin
TESTS := not longest
PACKAGES := flows schemas sirp_core sirp_ui warehouse

.PHONY: install demo test test-quick test-all lint wheel-check floors-check

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dask,dev,postgres,s3]'
	$(BIN)/sirp compile
	touch $@

demo: install
	$(BIN)/sirp demo

# Tests start many processes, and each would compile the source afresh where PYTHONDONTWRITEBYTECODE is set.
# More workers than cores are slower: each has its own servers, which poll while they wait.
test: install
	$(BIN)/python -m compileall -q benchmarks $(PACKAGES)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	  $(BIN)/python -m pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder -m '$(TESTS)' $(ARGS)

test-quick:
	$(MAKE) test TESTS='not slow and not longest'

test-all:
	$(MAKE) test TESTS=

# For Windows and macOS, mypy reads only the files that can reach the system, which takes seconds.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	for system in win32 darwin; do \
	  $(BIN)/mypy --platform $$system --follow-imports skip --no-warn-unused-ignores --cache-dir /dev/null \
	    $$(grep -rlE --include '*.py' '^ *(import|from) (os|socket|subprocess)\b' $(PACKAGES)) || exit; \
	done
	$(BIN)/lint-imports

# Both demos, from a wheel and from a git URL, outside the checkout.
wheel-check:
	PYTHON=$(PYTHON) .ci/installs

# The demo, on the lowest versions that pyproject.toml allows.
floors-check:
	$(PYTHON) -m benchmarks.floors
