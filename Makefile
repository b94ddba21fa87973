# Each target installs what it needs into a virtual environment of its own.
PYTHON ?= python3

.PHONY: demo test lint bench docs wheel
.PRECIOUS: .venv-%/installed

demo: .venv-examples/installed
	.venv-examples/bin/python examples/sst_gaps.py

# Each process has a core, so BLAS threads would only wait for each other.
test: .venv-dev/installed
	OMP_NUM_THREADS=1 .venv-dev/bin/python -m pytest -n auto --maxprocesses 4 -ra

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

bench: .venv-bench/installed
	.venv-bench/bin/python -m tests.benchmarks $(ONLY)

docs: .venv-docs/installed
	.venv-docs/bin/sphinx-build --quiet --fail-on-warning docs site

wheel:
	PYTHON=$(PYTHON) .ci/check-wheel

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
