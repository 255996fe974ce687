#!/usr/bin/env bash
# Builds images without a registry and imports them into the test cluster whose folder is $1.
#   bases     pause, Redis, rclone and Node, from this machine's own programs
#   project   the project's Dockerfile on that Node base, and that of the last release on the same
set -euo pipefail
state=$1
source "$(dirname "$0")/network.sh"
cd "$(dirname "$0")/../../.."

buildah() { command buildah --root "$state/buildah" --runroot "$state/buildah-run" --storage-driver vfs "$@"; }

# Each host has a containerd of its own, and all hold the same images.
ctr() {
  local host
  for host in "${HOSTS[@]}"; do
    until [ -S "$state/$host/containerd.sock" ]; do sleep 1; done
    CONTAINERD_SUPPRESS_DEPRECATION_WARNINGS=1 "$state/bin/ctr" --address "$state/$host/containerd.sock" \
      --connect-timeout 120s --namespace k8s.io "$@" >/dev/null
  done
}

import() {
  local archive="$state/${1##*[/:]}.tar"
  rm -f "$archive"
  buildah push --quiet "$1" "docker-archive:$archive:$1"
  ctr images import --local "$archive"
  rm "$archive"
}

# base NAME [PROGRAM...]: busybox, the programs and their libraries, and whatever is already in the folder.
base() {
  local root="$state/roots/$1" container applet program
  mkdir -p "$root"/{bin,etc,usr/bin}
  install -d -m 1777 "$root/tmp"
  cp /bin/busybox "$root/bin/"
  for applet in $(/bin/busybox --list | grep -vx busybox); do ln -s busybox "$root/bin/$applet"; done
  ln -s /bin/env "$root/usr/bin/env"
  echo 'root:x:0:0::/root:/bin/sh' >"$root/etc/passwd"
  for program in "${@:2}"; do
    cp -L "$(command -v "$program")" "$root/usr/bin/"
    ldd "$(command -v "$program")" | grep -o '/[^ ]*' | xargs cp -L --parents -t "$root"
  done
  container=$(buildah from scratch)
  buildah add --quiet "$container" "$root" /
  buildah config --env PATH=/usr/local/bin:/usr/bin:/bin --cmd 'sleep 2147483647' "$container"
  buildah commit --quiet --rm "$container" "localhost/$1:test" >/dev/null
}

bases() {
  base pause
  import localhost/pause:test
  base redis redis-server redis-cli
  import localhost/redis:test
  # This and rclone stand in for the images that the chart and the manifest name, so that the manual's
  # commands run as they are written.
  ctr images tag localhost/redis:test "docker.io/library/$(grep -o 'redis:[0-9].*' charts/piecestore-operator/values.yaml)"
  base rclone rclone
  import localhost/rclone:test
  ctr images tag localhost/rclone:test "docker.io/$(grep -o 'rclone/rclone:.*' manifests/how-to/copy-to-s3.yaml)"

  local root="$state/roots/node"
  mkdir -p "$root"/usr/{bin,lib}
  cp -r "$(dirname "$(readlink -f "$(command -v npm)")")/.." "$root/usr/lib/npm"
  ln -s ../lib/npm/bin/npm-cli.js "$root/usr/bin/npm"
  ln -s ../lib/npm/bin/npx-cli.js "$root/usr/bin/npx"
  # Node itself does without this library, but prebuilt add-ons link to it.
  cp -L --parents -t "$root" /lib/*-linux-gnu/librt.so.1
  base node node
}

# build TAG FOLDER
build() {
  # npm in the build uses this machine's cache, registry and certificate authorities.
  local npmrc="$state/npmrc-$1"
  printf 'registry=%s\nprefer-offline=true\nupdate-notifier=false\n' "$(npm config get registry)" >"$npmrc"
  local mounts=(--volume "$(npm config get cache):/root/.npm" --volume "$npmrc:/root/.npmrc:ro")
  if [ -n "${NODE_EXTRA_CA_CERTS:-}" ]; then
    echo 'cafile=/root/ca.crt' >>"$npmrc"
    mounts+=(--volume "$NODE_EXTRA_CA_CERTS:/root/ca.crt:ro")
  fi
  buildah build --quiet --isolation chroot --pull-never "${mounts[@]}" \
    --build-arg BASE=localhost/node:test --tag "localhost/piecestore:$1" "$2"
  import "localhost/piecestore:$1"
  buildah rmi "localhost/piecestore:$1" >/dev/null
}

release() {
  [ ! -e "$state/release-imported" ] || return 0
  local source
  source=$(node -e "import('./test/k8s/support/release.js').then((one) => one.releaseFolder()).then(console.log)")
  build released "$source"
  touch "$state/release-imported"
}

project() {
  release &
  build test .
  # A second name for the same image is what the tests upgrade to.
  ctr images tag --force localhost/piecestore:test localhost/piecestore:test-next
  wait $!
}

"$2"
