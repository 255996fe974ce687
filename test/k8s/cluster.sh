#!/usr/bin/env bash
# A real Kubernetes cluster of three hosts that needs no Docker and no registry. It lives in its own
# network, mount and process namespaces with no route out, so ending one process ends all of it.
#
#   cluster.sh prepare       install and build what is missing
#   cluster.sh up            prepare, then start it
#   cluster.sh image         build the project's Dockerfile and import the result
#   cluster.sh exec CMD...   run a command in its network, with its kubeconfig, kubectl and helm
#   cluster.sh running       succeed if it is up
#   cluster.sh down          end it and remove its files
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
state="${XDG_CACHE_HOME:-$HOME/.cache}/piecestore/cluster"
source "$here/cluster/network.sh"

install_packages() {
  local missing=() package
  for package in runc containernetworking-plugins buildah dnsmasq-base busybox-static \
    iptables iproute2 lua5.1 openssl rclone redis-server; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -eq 0 ] && return
  apt-get -q -o DPkg::Lock::Timeout=300 update
  DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300 install -y --no-install-recommends "${missing[@]}"
}

# The command line is checked because a process id outlives its process in the file.
running() {
  [ -f "$state/pid" ] && grep -qsF "$state" "/proc/$(cat "$state/pid")/cmdline"
}

inside() {
  PATH="$state/bin:$PATH" KUBECONFIG="$state/kubeconfig" KUBECACHEDIR="$state/kubecache" \
    HELM_CACHE_HOME="$state/helm" HELM_CONFIG_HOME="$state/helm" PIECESTORE_TEST_KUBECONFIG="$state/kubeconfig" \
    PIECESTORE_TEST_RESTART_API="echo >'$state/crash-apiserver'" \
    PIECESTORE_TEST_CUT_HOST='ip link set $HOST down' PIECESTORE_TEST_JOIN_HOST='ip link set $HOST up' \
    nsenter --target "$(cat "$state/pid")" --net "$@"
}

await() {
  local deadline=$((SECONDS + 300))
  until "$@" >/dev/null 2>&1; do
    if [ $SECONDS -gt $deadline ] || ! running; then
      tail -n 15 "$state"/log/*.log "$state"/*/log/*.log >&2
      echo "The cluster did not start: gave up on '$*'." >&2
      exit 1
    fi
    sleep 1
  done
}

prepare() {
  if [ "$(id -u)" -ne 0 ] || ! command -v apt-get >/dev/null || ! command -v go >/dev/null; then
    echo "The built-in cluster needs root, apt-get and Go. For kind or k3d, see docs/kubernetes.md." >&2
    exit 1
  fi
  install_packages
  bin=$("$here/tools/build.sh")
}

up() {
  running && return
  down
  prepare
  mkdir -p "$state/log"
  chmod 700 "$state"
  ln -s "$bin" "$state/bin"
  "$here/cluster/configure.sh" "$state"
  unshare --net --mount --pid --fork --kill-child --mount-proc \
    "$here/cluster/boot.sh" "$state" </dev/null >"$state/log/boot.log" 2>&1 &
  echo $! >"$state/pid"
  "$here/cluster/images.sh" "$state" bases
  for host in "${HOSTS[@]}"; do await inside kubectl wait --for=condition=Ready "node/$host" --timeout=5s; done
  await inside kubectl get serviceaccount default
  inside kubectl apply -f "$here/cluster/storage-class.yaml"
}

down() {
  if running; then kill -KILL "$(cat "$state/pid")"; fi
  # The cgroups empty once the kernel has ended every process of the namespace. A killed run leaves them too.
  local deadline=$((SECONDS + 120))
  until find /sys/fs/cgroup -depth -type d -path '*/piecestore-test*' -delete 2>/dev/null && rm -rf "$state" 2>/dev/null; do
    if [ $SECONDS -gt $deadline ]; then
      echo "Cannot remove the piecestore-test cgroups, or $state." >&2
      exit 1
    fi
    sleep 1
  done
}

case "${1:-}" in
  prepare | up | down | running) "$1" ;;
  image) "$here/cluster/images.sh" "$state" project ;;
  exec)
    running || { echo "The cluster is not running." >&2 && exit 1; }
    # The tests share the CPU as Kubernetes does, or the pods would starve them: see cluster/boot.sh.
    system=/sys/fs/cgroup/cpu/piecestore-test-system/cgroup.procs
    if [ -f $system ]; then echo $$ >$system; fi
    inside "${@:2}"
    ;;
  *)
    sed -n '2,10s/^# \?//p' "$0" >&2
    exit 2
    ;;
esac
