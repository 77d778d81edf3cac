PYTHON ?= python3
# uv installs several times as fast as pip. It reads UV_DEFAULT_INDEX, and not pip's settings.
INSTALL = .venv-uv/bin/uv pip install --quiet --system-certs

.PHONY: demo test test-lowest lint lint-python lint-js docs site bench

demo: .venv-demo/ready
	.venv-demo/bin/python -m wcmdp_examples.buses

test: .venv/ready
	.venv/bin/pytest -n auto

# A quick part of the tests, which reaches every dependency. One process compiles each kernel once.
test-lowest: .venv-lowest/ready
	NUMBA_OPT=0 NUMBA_CACHE_DIR="$(CURDIR)/.venv-lowest/kernels" .venv-lowest/bin/pytest \
		-p no:cacheprovider tests/files/test_workbooks.py tests/fitting/test_fit.py \
		tests/solving/test_backends.py tests/studies/test_programme.py tests/studies/test_remote.py \
		tests/studies/test_sharing.py tests/test_app_routes.py tests/test_gym.py \
		tests/cli/test_forecast_command.py tests/pricing/test_priced_arms.py

lint: lint-python lint-js

lint-python: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy --strict wcmdp_model solvers policies examples app docs
	.venv/bin/lint-imports

lint-js:
	npx --yes @biomejs/biome@2.6 lint --error-on-warnings

docs: .venv/ready
	.venv/bin/python docs/generate.py
	$(MAKE) site

# Builds the pages as they stand, so that the tests can tell when the reference is out of date.
site: .venv/ready
	.venv/bin/mkdocs build

bench: .venv/ready
	.venv/bin/python -m pip install --quiet --editable ".[bench]"
	.venv/bin/python -m benchmarks $(ONLY)

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv-uv/ready:
	$(PYTHON) -m venv .venv-uv
	.venv-uv/bin/python -m pip install --quiet "uv>=0.13"
	touch $@

.venv/ready: pyproject.toml | .venv-uv/ready
	$(PYTHON) -m venv --without-pip .venv
	$(INSTALL) --python .venv --editable ".[app,dask,docs,gym,test,lint]" pip
	touch $@

# Each direct dependency is pinned to its floor in pyproject.toml. All else is at its newest.
.venv-lowest/ready: pyproject.toml | .venv-uv/ready
	$(PYTHON) -m venv --without-pip --clear .venv-lowest
	$(PYTHON) .ci/floors.py > .venv-lowest/floors.txt
	$(INSTALL) --python .venv-lowest --constraint .venv-lowest/floors.txt \
		--editable ".[app,dask,gym]" hypothesis pytest pytest-xdist
	touch $@
