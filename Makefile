# Every target installs what it needs. The first installs Firedrake, unless one is active.
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest
# Open MPI 4 and 5 must be told to allow root, and more ranks than cores. MPICH ignores these.
MPIEXEC := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
	$(BIN)/mpiexec
CROWD := OMPI_MCA_mpi_yield_when_idle=1 $(MPIEXEC) -n 8 $(PYTEST)
SERIAL := --with-mpi --numprocesses 2 --dist worksteal

.PHONY: help env env-run demo lint test verify bench docs gallery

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

test: export MPIEXEC_TIMEOUT = 2400
test: lint  ## Run the quick tests on one rank, and the parallel ones on up to eight
	$(PYTEST) -q $(SERIAL) -m "not verify"
	$(MPIEXEC) -n 2 $(PYTEST) -q -x -m "mpi and not verify" --only-mpi
	$(MPIEXEC) -n 3 $(PYTEST) -q -x -k "(ranks_make_no_difference and plume) or outnumber" --only-mpi
	$(CROWD) -q -x tests/mesh/test_ranks.py -m "not verify" --only-mpi

verify: env  ## Run the long reference tests; their figures go to results/figures.txt
	rm -f results/figures.txt
	$(PYTEST) $(SERIAL) -m verify
	$(MPIEXEC) -n 2 $(PYTEST) -q -m "mpi and verify" --only-mpi
	$(CROWD) -q tests/mesh/test_ranks.py -m verify --only-mpi

bench: env  ## Measure speed against G-ADOPT, the first release and the targets
	$(BIN)/python benchmarks/measure.py

docs: env  ## Renew the generated pages, and build the manual as a site in build/site
	$(BIN)/python -m adaptive_convection.cases.reference docs/case-files.md
	$(BIN)/python -m adaptive_convection.cases.support docs/combinations.md
	$(BIN)/python docs/tools/interface.py
	$(BIN)/jupytext --quiet --update --to ipynb docs/tutorials/python.md
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

gallery: env-run  ## Run every built-in case, and renew its picture and its cost in the manual
	$(BIN)/python docs/tools/gallery.py
