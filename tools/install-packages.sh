#!/bin/sh
# Installs the Debian packages that the named groups need and that are missing. Elsewhere it lists them.
set -eu

python="python3-dev python3-venv"
build="g++ cmake ninja-build pkg-config libeigen3-dev libhwy-dev libtbb-dev robin-map-dev
  libgeographiclib-dev libcli11-dev libfmt-dev libyaml-cpp-dev nlohmann-json3-dev libsqlite3-dev libzstd-dev liblz4-dev
  libbz2-dev liblzf-dev zlib1g-dev $python"
test="clang libclang-rt-dev libgtest-dev libgmock-dev librapidcheck-dev libbenchmark-dev libembree-dev $python"
lint="git clang clang-format clang-tidy libclang-rt-dev $python"
neon="g++-aarch64-linux-gnu qemu-user googletest"
bench="g++ libembree-dev $python"

test="$test chromium chromium-driver"
# Debian's npm conflicts with a Node.js from elsewhere.
command -v npm >/dev/null || lint="$lint npm"

wanted=""
for group in "$@"; do
  case $group in
    build) wanted="$wanted $build" ;;
    test) wanted="$wanted $test" ;;
    lint) wanted="$wanted $lint" ;;
    neon) wanted="$wanted $neon" ;;
    bench) wanted="$wanted $bench" ;;
    *) echo "usage: $0 build|test|lint|neon|bench..." >&2; exit 2 ;;
  esac
done

if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
  echo "This system has no apt. Tharsis needs its equivalents of:" $wanted >&2
  exit 0
fi

missing=""
for package in $wanted; do
  dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

echo "Installing missing packages:$missing" >&2
sudo=""
[ "$(id -u)" = 0 ] || sudo=sudo
if ! { $sudo apt-get update -qq &&
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 install -y -qq --no-install-recommends \
    $missing >/dev/null; }; then
  echo "That failed. As root, run: apt-get install$missing" >&2
  exit 1
fi
