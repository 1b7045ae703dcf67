#!/usr/bin/env bash
# Runs the tests that `make test` leaves out. Called again on the same source, it goes on with those
# that have not passed yet.
# Usage: verify.sh [AREA], where AREA is a folder or a file in tests. The Makefile sets MPIEXEC.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/steps.sh

area=${1:-}
tiers=${TIERS:-wide verify}
record=build/verify/${area:-all}
pytest=(.venv/bin/python -m pytest -q "tests/$area")
export MALLOC_PERTURB_=165 # glibc then spoils unset and freed memory, so that a use of it shows
[ -e "tests/$area" ] || die "there is no area '$area'; name a folder or a file in tests"

# What has passed counts only for this source, on these libraries.
fingerprint() {
    git ls-files -z --cached --others --exclude-standard | sort -z | xargs -0 sha256sum 2>&1 || true
    .venv/bin/python -m pip list --verbose
}

failed=()
stage() {
    local ranks=$1 status=0
    shift
    echo "== On $ranks rank(s): $*"
    local options=(--record "$record/passed-on-$ranks" "$@")
    if [ "$ranks" = 1 ]; then
        "${pytest[@]}" --with-mpi --numprocesses 2 --dist worksteal "${options[@]}" || status=$?
    else
        OMPI_MCA_mpi_yield_when_idle=$((ranks > 2)) \
            env $MPIEXEC -n "$ranks" "${pytest[@]}" --only-mpi "${options[@]}" || status=$?
    fi
    [ "$status" = 0 ] || failed+=("$ranks rank(s), $*")
}

present=$(fingerprint | sha256sum)
if [ "$(cat "$record/source" 2>/dev/null)" = "$present" ]; then
    echo "Going on after $(cat "$record"/passed-on-* 2>/dev/null | wc -l) tests that have passed."
else
    rm -rf "$record" results/figures.txt results/rows.jsonl
    mkdir -p "$record"
    echo "$present" >"$record/source"
fi

for tier in $tiers; do
    case $tier in
    wide)
        stage 1 -m "(wide or mpi) and not verify"
        stage 2 -m "wide and not verify" -k "not test_ranks.py"
        stage 3 -m "not verify" -k "(ranks_make_no_difference and plume) or outnumber"
        stage 8 -m "wide and not verify" -k test_ranks.py
        ;;
    verify)
        stage 1 -m verify
        stage 2 -m verify
        stage 8 -m verify -k test_ranks.py
        ;;
    *) die "TIERS has '$tier'; choose from wide and verify" ;;
    esac
done

for each in "${failed[@]}"; do
    echo "Failed on $each"
done
[ ${#failed[@]} = 0 ] || die "some tests failed; the same command repeats only those that have not passed"
rm -rf "$record"
echo "All have passed: tests/$area ($tiers)."
