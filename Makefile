# Every target installs what it needs. The first builds Firedrake, unless one is active.
BIN := .venv/bin
MPIEXEC := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 mpiexec --oversubscribe

.PHONY: help env demo lint test verify

help:  ## List the targets
	@grep -E '^[a-z]+:.*##' Makefile | sed -E 's/:.*## /\t/'

env:  ## Install everything into .venv
	@scripts/make-env.sh

demo: env  ## Run an adaptive plume, with pictures
	$(BIN)/adaptive-convection run plume

lint: env  ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint  ## Run the tests, on one rank and on several
	$(BIN)/python -m pytest -m "not verify"
