#!/usr/bin/env bash
# Builds the programs pinned in go.mod once into the user's cache folder, and prints that folder.
# They only ever run a test cluster, so the flags favour compiling quickly over running quickly.
set -euo pipefail
cd "$(dirname "$0")"

pins=$(cat go.mod go.sum | sha256sum | cut -c1-12)
bin="${XDG_CACHE_HOME:-$HOME/.cache}/piecestore/k8s-$pins"

if [ ! -d "$bin" ]; then
  echo "Building Kubernetes, etcd, containerd and Helm into $bin. This takes a while, once." >&2
  # Helm reads the server's version, which is only there when stamped.
  version=$(go list -m -f '{{.Version}}' k8s.io/kubernetes)
  IFS=. read -r major minor _ <<<"${version#v}"
  stamp=k8s.io/component-base/version
  mkdir -p "$bin.partial"
  CGO_ENABLED=0 GOGC=400 go build -o "$bin.partial/" -buildvcs=false \
    -tags no_btrfs,no_devmapper,no_zfs,no_tracing,grpcnotrace \
    -gcflags 'all=-l -dwarf=false' \
    -ldflags "-s -w -X $stamp.gitVersion=$version -X $stamp.gitMajor=$major -X $stamp.gitMinor=$minor" \
    tool >&2
  mv "$bin.partial/server" "$bin.partial/etcd"
  mv "$bin.partial" "$bin"
fi
echo "$bin"
