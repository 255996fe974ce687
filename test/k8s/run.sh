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

if ! "$here/cluster.sh" running; then
  trap '"$here/cluster.sh" down' EXIT
  "$here/cluster.sh" up
fi
"$here/cluster.sh" image
"$here/cluster.sh" exec "${suite[@]}"
