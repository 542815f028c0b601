#!/bin/sh
# Builds the kernels and their tests for aarch64, and runs them under qemu-user: test-neon.sh BUILD_FOLDER
set -eu
out=$1/neon
mkdir -p "$out/include"
# These are headers alone, and the same on every processor. The rest of the host's must stay out of sight.
ln -sfn /usr/include/hwy /usr/include/tsl /usr/include/eigen3/Eigen "$out/include"
gtest=/usr/src/googletest/googletest
flags="-std=c++20 -O2 -DNDEBUG -DHWY_COMPILE_ONLY_STATIC -Wno-psabi -Iinclude -Isrc -Itests -isystem $out/include
  -isystem $gtest/include -I$gtest"

# shellcheck disable=SC2086
aarch64-linux-gnu-g++ $flags -static -o "$out/kernel_tests" src/*/*_kernel.cpp src/geometry/sweep_motion.cpp \
  tests/*/*_kernel_test.cpp $gtest/src/gtest-all.cc $gtest/src/gtest_main.cc 2>"$out/log" || { cat "$out/log"; exit 1; }
qemu-aarch64 "$out/kernel_tests"
