# Builds, loads and tests each platform's addon. A tag such as v0.1.0 also publishes them, with provenance.
name: release

on:
  push:
    tags: ['v*']
  workflow_dispatch:

permissions:
  contents: read

env:
  CARGO_PROFILE_RELEASE_LTO: fat
  CARGO_PROFILE_RELEASE_CODEGEN_UNITS: 1
  CARGO_PROFILE_RELEASE_STRIP: symbols

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          # Debian 11's glibc, 2.31, is the oldest that the addon then needs.
          - { platform: linux-x64-gnu, runner: ubuntu-24.04, image: 'node:20-bullseye' }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm, image: 'node:20-bullseye' }
          - { platform: linux-x64-musl, runner: ubuntu-24.04, image: 'node:20-alpine' }
          - { platform: linux-arm64-musl, runner: ubuntu-24.04-arm, image: 'node:20-alpine' }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
          - { platform: win32-x64-msvc, runner: windows-2025 }
    runs-on: ${{ matrix.runner }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - if: matrix.image
        run: >-
          docker run --rm --volume "$PWD:/build" --workdir /build
          --env CARGO_PROFILE_RELEASE_LTO --env CARGO_PROFILE_RELEASE_CODEGEN_UNITS --env CARGO_PROFILE_RELEASE_STRIP
          ${{ matrix.image }} sh .github/build-platform.sh
      - if: ${{ !matrix.image }}
        uses: actions/setup-node@v5
        with: { node-version: 20 }
      - if: ${{ !matrix.image }}
        run: sh .github/build-platform.sh
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: npm/${{ matrix.platform }}/featureloop.node
          if-no-files-found: error

  publish:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with: { node-version: 20, registry-url: 'https://registry.npmjs.org' }
      - run: test "v$(node -p 'require("./package.json").version')" = "$GITHUB_REF_NAME"
      - uses: actions/download-artifact@v5
        with: { path: npm }
      # The addons are newer than their sources, so only the TypeScript is built.
      - run: npm run pack
      # The main package goes last, so that nobody installs it before its addon is there.
      - run: |
          for tarball in ./out/featureloop-[a-z]*.tgz ./out/featureloop-[0-9]*.tgz; do
            npm publish "$tarball" --provenance --access public
          done
        env:
          NODE_AUTH_TOKEN: ${{ secrets.NPM_TOKEN }}
