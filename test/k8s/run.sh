#!/usr/bin/env bash
# `npm run test:k8s`. Arguments go to vitest. The suite runs on the first of:
#   - the cluster named by PIECESTORE_TEST_KUBECONFIG, with the test images already loaded;
#   - a cluster left running by `test/k8s/cluster.sh up`, which stays;
#   - a new cluster of its own, which is removed afterwards.
# The ambient kubeconfig is never used.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cd "$here/../.."
suite=(npx vitest run --config test/k8s/vitest.config.js "$@")

node scripts/prepare.js

if [ -n "${PIECESTORE_TEST_KUBECONFIG:-}" ]; then
  KUBECONFIG=$PIECESTORE_TEST_KUBECONFIG exec "${suite[@]}"
fi

cache="${XDG_CACHE_HOME:-$HOME/.cache}/piecestore"
mkdir -p "$cache"
exec 9>"$cache/cluster.lock"
flock --nonblock 9 || { echo "Another run of this suite is using the cluster." >&2 && exit 1; }

# The mark tells the cluster of a run that was killed from one that a person started.
mark="$cache/cluster.temporary"
remove() { "$here/cluster.sh" down && rm -f "$mark"; }
if [ -e "$mark" ] || ! "$here/cluster.sh" running; then
  remove
  trap remove EXIT
  touch "$mark"
  "$here/cluster.sh" up 9>&-
fi
"$here/cluster.sh" image 9>&-
"$here/cluster.sh" exec "${suite[@]}" 9>&-
