PYTHON ?= python3
# The matrices are small, and threads only contend over them.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test docs test-oldest benchmarks speed clean

demo: .venv-demo/installed
	.venv-demo/bin/skforecast-bn benchmark

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/pytest -q -rs -n auto --maxprocesses 4

# The manual, in docs/_build. It runs every example, and fails on any warning.
docs: .venv-test/installed
	rm -rf docs/_build docs/gallery
	.venv-test/bin/sphinx-build --fail-on-warning --quiet docs docs/_build

# The oldest versions that pyproject.toml allows. skforecast needs pandas 2, so it runs here.
test-oldest: .venv-oldest/installed
	.venv-oldest/bin/pytest -q -rs -n auto --maxprocesses 4

# On the samples, or on your own price files: make benchmarks SKFORECAST_BN_DATA=folder
STUDIES = forecast_accuracy size_study portfolio_study scenario_study world_study timing_study \
	network_replication volatility_replication
benchmarks: .venv-studies/installed
	for study in $(STUDIES); do .venv-studies/bin/python -m benchmarks.$$study || exit; done

speed: .venv-speed/installed
	.venv-speed/bin/python -m benchmarks.speed

clean:
	rm -rf docs/_build docs/api docs/gallery
	rm -rf .venv-demo .venv-test .venv-oldest .venv-speed .venv-studies

PACKAGES_demo = -e .
PACKAGES_test = -e ".[calendars,dask,docs,graphs,lint,test]" skfolio
PACKAGES_studies = -e ".[calendars]" skfolio
PACKAGES_speed = -e ".[benchmarks,calendars]"
PACKAGES_oldest = -e ".[calendars,dask,integrations,test]" $(shell $(PYTHON) tests/oldest_versions.py)

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet $(PACKAGES_$*)
	touch $@
