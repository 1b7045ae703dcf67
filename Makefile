# Every target installs what it needs. The first installs Firedrake, unless one is active.
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest
# Open MPI 4 and 5 must be told to allow root, and more ranks than cores. MPICH ignores these.
MPIEXEC := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
	$(BIN)/mpiexec
QUICK := not (wide or verify)

.PHONY: help env env-run demo lint test-fast test verify bench docs gallery

help:  ## List the targets
	@grep -E '^[a-z-]+:.*##' Makefile | sed -E 's/:.*## /\t/'

env:  ## Install everything into .venv
	@scripts/make-env.sh dev

env-run:  ## Install only what a run needs
	@scripts/make-env.sh

demo: env-run  ## Run an adaptive plume, with pictures
	$(BIN)/adaptive-convection run plume

lint: env  ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-fast: env  ## Run the tests that need no Firedrake, in under a minute
	$(PYTEST) -q --without-firedrake --numprocesses 2 -m "not mpi and $(QUICK)"

test: export MPIEXEC_TIMEOUT = 2400
test: lint  ## Run the quick tests, the parallel ones on two or eight ranks
	$(PYTEST) -q --numprocesses 2 --dist worksteal -m "not mpi and $(QUICK)"
	$(MPIEXEC) -n 2 $(PYTEST) -q --only-mpi -m "mpi and $(QUICK)" --ignore tests/mesh/test_ranks.py
	OMPI_MCA_mpi_yield_when_idle=1 \
		$(MPIEXEC) -n 8 $(PYTEST) -q --only-mpi -m "$(QUICK)" tests/mesh/test_ranks.py

verify: env  ## Run all other tests, or those of AREA=stokes
	@MPIEXEC='$(MPIEXEC)' scripts/verify.sh $(AREA)

bench: env  ## Measure speed against G-ADOPT, our releases and, with ASPECT=program, ASPECT
	$(BIN)/python benchmarks/measure.py

docs: env  ## Renew the generated pages and tables, and build the manual as a site in build/site
	$(BIN)/python -m adaptive_convection.cases.reference docs/case-files.md
	$(BIN)/python -m adaptive_convection.cases.support docs/combinations.md
	$(BIN)/python docs/tools/interface.py
	$(BIN)/python docs/tools/tables.py
	$(BIN)/jupytext --quiet --update --to ipynb docs/tutorials/python.md
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

gallery: env-run  ## Run every built-in case, and renew its picture and its cost in the manual
	$(BIN)/python docs/tools/gallery.py
