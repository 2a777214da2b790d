name: test

on: [push, pull_request]

permissions:
  contents: read

concurrency:
  group: test-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          # The tests of upgrades build the earlier releases.
          fetch-depth: 0
      - uses: ./.github/actions/in-debian
        with:
          run: .ci/run
