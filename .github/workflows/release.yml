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
          sudo apt-get install -y --no-install-recommends nftables
          "dist/sandbox-$TARGET" selftest --runtime docker
      - uses: actions/upload-artifact@v5
        with:
          name: sandbox-${{ matrix.target }}
          path: dist/sandbox-${{ matrix.target }}
          if-no-files-found: error

  publish:
    if: github.event_name == 'push'
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v5
        with:
          pattern: sandbox-*
          path: dist
          merge-multiple: true
      - run: scripts/release "$GITHUB_REF_NAME" dist
        env:
          GITHUB_TOKEN: ${{ github.token }}
