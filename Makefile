PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint lowest faults guest bench

demo: .venv/.run
	$(BIN)/monitor demo $(ARGS)

# More processes than cores, since many tests wait. A file's tests share their daemons and servers.
test: .venv/.dev
	$(BIN)/pytest -n 4 --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The tests that lean hardest on libraries, with the lowest version of each that is allowed.
LOWEST := tests/config tests/delivery tests/detection tests/fetching tests/storage \
	tests/web/test_api.py tests/service/test_end_to_end.py
lowest: .venv/.dev
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/python -P tests/lowest_versions.py > .venv/lowest/pins.txt
	.venv/lowest/bin/pip install --quiet --requirement .venv/lowest/pins.txt --editable '.[dev]'
	.venv/lowest/bin/pytest -n 2 $(LOWEST) $(ARGS)

# The fault harness at full length: about 75 minutes.
faults: .venv/.dev
	$(BIN)/pytest tests/faults --long --timeout 3600 $(ARGS)

# The unit and the image under real systemd and Docker, in an emulated guest: about 40 minutes.
# It tests the last commit. Needs root, and Debian's qemu-system-x86, mmdebstrap and e2fsprogs.
guest: .venv/.dev
	$(BIN)/pytest tests/guest --verbose --timeout 3600 $(ARGS)

# Needs nginx and Postgres.
bench: .venv/.dev
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks.throughput
	$(BIN)/python -m benchmarks.scale

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/.run
