# Each target does its own set-up, in the virtual environment $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# In the compat mode, a folder of the user's that is named validation or pimc does not hide the package.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --config-settings editable_mode=compat --editable

.PHONY: demo test test-slow lint bench wheel-test drawing clean

demo: $(VENV)/.installed drawing
	$(BIN)/eit-bempp run -o out

test: $(VENV)/.installed-dev drawing
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

test-slow: $(VENV)/.installed-dev drawing
	$(BIN)/python -m pytest -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev drawing
	$(BIN)/python benchmarks/run.py

wheel-test: $(VENV)/.installed-dev drawing
	PYTHON=$(BIN)/python bash .ci/try-install wheel

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch $@ $(VENV)/.installed

# Without a screen, VTK draws through OSMesa. Without either, a run still gives its numbers and .vtu files.
drawing:
	@if [ "$$(uname)" = Linux ] && [ -z "$$DISPLAY" ] && ! PATH="$$PATH:/sbin" ldconfig -p 2>/dev/null | grep -q libOSMesa; then \
		sh .ci/system-packages libosmesa6 || echo "No pictures will be drawn until then."; \
	fi

clean:
	rm -rf $(VENV) out build dist *.egg-info
