PYTHON ?= python3

.PHONY: demo test test-lowest lint bench

demo: .venv-demo/ready
	.venv-demo/bin/python -m wcmdp_examples.buses

test: .venv/ready
	.venv/bin/pytest -n auto

# A quick part of the tests, which reaches every dependency.
test-lowest: .venv-lowest/ready
	NUMBA_CACHE_DIR=.venv-lowest/kernels .venv-lowest/bin/pytest -n auto -p no:cacheprovider \
		tests/cli tests/files tests/planning/test_plans.py tests/report/test_report_targets.py \
		tests/solving/test_backends.py tests/solving/test_targets.py tests/studies/test_remote.py \
		tests/studies/test_sharing.py tests/tables/test_targets.py tests/fitting/test_fit.py \
		tests/test_gym.py

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy --strict wcmdp_model solvers policies examples app
	.venv/bin/lint-imports

bench: .venv/ready
	.venv/bin/python -m pip install --quiet --editable ".[bench]"
	.venv/bin/python -m benchmarks $(ONLY)

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --no-compile --editable ".[app,dask,gym,test,lint]"
	touch $@

# Each direct dependency is pinned to its floor in pyproject.toml. All else is at its newest.
.venv-lowest/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/floors.py > .venv-lowest/floors.txt
	.venv-lowest/bin/python -m pip install --quiet --no-compile \
		--constraint .venv-lowest/floors.txt --editable ".[app,dask,gym]" hypothesis pytest pytest-xdist
	touch $@
