# shellcheck shell=bash
# Shared by the installer scripts: numbered steps that show progress and are done only once.
# The caller sets `state` (a folder for logs and stamps) and `step_count`.

step_number=0

die() {
    echo "error: $*" >&2
    exit 1
}

# step TITLE FUNCTION: run FUNCTION into a log, unless an earlier run completed it.
step() {
    local title=$1 action=$2
    local label="[$((++step_number))/$step_count] $title"
    local log=$state/$action.log stamp=$state/$action.done started=$SECONDS
    if [ -e "$stamp" ]; then
        echo "$label: already done"
        return
    fi
    echo "$label"
    show_progress "$log" "$started" 9>&- &
    local watcher=$! status
    # Not `if ( ... )`: a tested command ignores `set -e` all the way down.
    set +e
    (set -e; "$action") >"$log" 2>&1 </dev/null
    status=$?
    kill "$watcher" 2>/dev/null
    wait "$watcher" 2>/dev/null
    set -e
    [ -t 1 ] && printf '\r\033[K'
    if [ "$status" -ne 0 ]; then
        tail -n 25 "$log" >&2
        die "'$title' failed; the whole log is $log. Run the same command again to resume."
    fi
    touch "$stamp"
    echo "      done in $((SECONDS - started)) s"
}

# One line rewritten in place on a terminal; a line a minute in a log.
show_progress() {
    local log=$1 started=$2 ticks=0
    while sleep 1 && kill -0 $$ 2>/dev/null; do
        if [ -t 1 ]; then
            printf '\r\033[K      %4d s  %.60s' $((SECONDS - started)) "$(tail -n 1 "$log" | tr -cd '[:print:]')"
        elif ((++ticks % 60 == 0)); then
            echo "      $((SECONDS - started)) s, still working"
        fi
    done
}
