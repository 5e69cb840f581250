PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-kernel soak fuzz lint clean

demo: .venv/.run
	@$(BIN)/e1ag demo

test: .venv/.dev
	@tests/install-packages tshark chromium libpri1.4 libusrsctp2 libspandsp2 systemd
	$(BIN)/pytest $(ARGS)

test-kernel: .venv/.dev
	@tests/install-packages qemu-system-x86 gcc gcc-12 libc6-dev libelf1 netbase libpri1.4 libusrsctp2
	$(BIN)/python -m tests.kernel.guest $(ARGS)

soak: .venv/.dev
	$(BIN)/python -m tests.soak --seconds $(or $(SECONDS),1800) --seed $(or $(SEED),1)

fuzz: .venv/.fuzz
	$(BIN)/python -B -m tests.fuzz --runs $(or $(RUNS),1000000) --seed $(or $(SEED),1) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv .cache build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "e1ag needs Python 3.11 or later. Name one: make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.run

.venv/.fuzz: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[fuzz]'
	@touch $@ .venv/.run
