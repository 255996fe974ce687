# supervise NAME COMMAND...: keeps the command running, with log/NAME.log and NAME.pid in the current folder.
supervise() {
  local name=$1
  while true; do
    "${@:2}" >>"log/$name.log" 2>&1 &
    echo $! >"$name.pid"
    wait $! || true
    sleep 1
  done &
}
