# docs/releases.md describes this. Started by hand, it builds and checks, and publishes nothing.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

# Two runs for one tag would work on the same draft.
concurrency: release-${{ github.ref }}

jobs:
  build:
    # Each on its own platform, so that what is published has been run.
    strategy:
      matrix:
        include:
          - { target: x86_64-unknown-linux-gnu, runner: ubuntu-24.04 }
          - { target: aarch64-unknown-linux-gnu, runner: ubuntu-24.04-arm }
          - { target: x86_64-apple-darwin, runner: macos-15-intel }
          - { target: aarch64-apple-darwin, runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: scripts/build --target "$TARGET"
      - name: It starts
        run: '"dist/sandbox-$TARGET" --help | grep selftest'
      - name: It keeps its promises
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y --no-remove --no-install-recommends nftables
          "dist/sandbox-$TARGET" selftest --runtime docker
      - uses: actions/upload-artifact@v5
        with:
          name: sandbox-${{ matrix.target }}
          path: dist/sandbox-${{ matrix.target }}
          if-no-files-found: error

  # Its runners have no engine, so these are the tests that need none, under its own bash and tools.
  # It holds no release back until it has been seen to pass.
  macos:
    runs-on: macos-15
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: /bin/bash scripts/test quick

  # Nothing else runs the end-to-end tests on what `deno compile` makes.
  end-to-end:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
          # The tests of upgrades build the last release.
          fetch-depth: 0
      - uses: actions/download-artifact@v5
        with:
          name: sandbox-x86_64-unknown-linux-gnu
          path: compiled
      - uses: ./.github/actions/in-debian
        with:
          run: scripts/test e2e compiled/sandbox-x86_64-unknown-linux-gnu

  publish:
    if: github.event_name == 'push'
    needs: [build, end-to-end]
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    permissions:
      contents: write
      # For the provenance.
      id-token: write
      attestations: write
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v5
        with:
          pattern: sandbox-*
          path: dist
          merge-multiple: true
      - uses: actions/attest-build-provenance@v3
        with:
          subject-path: dist/sandbox-*
      - run: scripts/release "$GITHUB_REF_NAME" dist
        env:
          GITHUB_TOKEN: ${{ github.token }}
