# Each target sets up what it needs in .venv.
#   make solve ARGS="instances=1000"    make test    make test-slow    make lint    make bench BENCH=... DEVICE=cuda
PYTHON ?= python3
VENV ?= .venv
DEVICE ?= cpu
BIN = $(VENV)/bin

# A torch that is already in the venv, such as a build for your GPU, is kept.
PIN = $$($(BIN)/python -c "import importlib.util as u; print('' if u.find_spec('torch') else '-c constraints.txt')")

.PHONY: solve test test-slow lint bench pretrained

solve: $(VENV)/.installed
	@$(BIN)/python solve.py $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

# One process, since the compiler and the ranks of these tests take the other cores.
test-slow: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -m slow $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(BENCH) --device $(DEVICE)

# Trains the network of warm_start=pretrained again.
pretrained: $(VENV)/.installed
	set -e; folder=outputs/pretrained_$$(date +%s); \
	  $(BIN)/python train.py scenario=multiuser network=layouts output_dir=$$folder $(ARGS); \
	  cp $$folder/warm_start.pt fdfans_torch/warm_start/pretrained/multiuser.pt

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit(None if (3, 11) <= sys.version_info < (3, 14) else 'Python 3.11 to 3.13 is needed. Name one, as in: make solve PYTHON=python3.12')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV). The first time takes a few minutes."
	@$(BIN)/python -m pip install --quiet $(PIN) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV), with the tools for tests. The first time takes a few minutes."
	@$(BIN)/python -m pip install --quiet $(PIN) --editable ".[dev]"
	@for peer in moreau quadriga-lib; do \
	  $(BIN)/python -m pip install --quiet --only-binary :all: $$peer || \
	  echo "$$peer could not be installed here, so its tests are skipped."; done
	@touch $@ $(VENV)/.installed
