name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v5
        with:
          # Tests of upgrades build earlier releases from the history.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          # The oldest release that is supported.
          node-version: '20.20'
      - uses: actions/setup-go@v6
        with:
          go-version-file: test/k8s/tools/go.mod
          cache: false
      - name: Run every check
        # The Kubernetes suite needs root.
        run: sudo --preserve-env=CI env "PATH=$PATH" .ci/run
