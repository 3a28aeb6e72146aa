#!/bin/sh
# Builds this platform's addon, and runs the tests that need nothing but Node.
set -eu

if [ -f /etc/alpine-release ]; then
  apk add --no-cache build-base curl
  # Rust links musl statically by default, and a library that Node loads cannot be.
  export RUSTFLAGS='-C target-feature=-crt-static'
fi
if ! command -v cargo >/dev/null; then
  curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal
  PATH="$HOME/.cargo/bin:$PATH"
fi

npm run build
npx ava __test__/reference-cases.test.js __test__/decoder.test.js __test__/protobuf-wire.test.js \
  __test__/history-rule.test.js __test__/compare-metrics.test.js __test__/sketch.test.js __test__/demo.test.js
