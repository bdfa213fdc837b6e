#!/bin/sh
# Gather all that a machine with no internet needs into one folder.
set -eu

usage="Usage: $0 [--arch x86_64|aarch64] [--python 3.11] [--extras formats,modbus] FOLDER
The processor and the Python version are those of the target, and by default this machine's."
fail() { printf '%s\n' "$*" >&2; exit 2; }

python=${PYTHON:-python3}
project=$(cd "$(dirname "$0")/.." && pwd)
arch=$(uname -m)
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
extras='' out=''
while [ $# -gt 0 ]; do
    case $1 in
        -h | --help) echo "$usage"; exit ;;
        --arch) arch=${2:?$usage}; shift ;;
        --python) version=${2:?$usage}; shift ;;
        --extras) extras=${2:?$usage}; shift ;;
        -*) fail "$usage" ;;
        *) [ -z "$out" ] || fail "$usage"; out=${1%/} ;;
    esac
    shift
done
[ -n "$out" ] || fail "$usage"
[ ! -e "$out" ] || fail "Error: $out exists. Name a new folder, or remove it."
case $arch in
    arm64) arch=aarch64 ;;
    amd64) arch=x86_64 ;;
    x86_64 | aarch64) ;;
    *) fail "Error: --arch $arch: numba has wheels only for x86_64 and aarch64." ;;
esac
for extra in $(echo "$extras" | tr , ' '); do
    case $extra in
        formats | mdf | modbus | opcua | collector | postgres | all) ;;
        *) fail "Error: --extras $extra: should be formats, mdf, modbus, opcua, collector, postgres or all, or a list of them." ;;
    esac
done

mkdir -p "$(dirname "$out")"
draft=$(mktemp -d "$out.XXXXXX")
trap 'rm -rf "$draft"' EXIT
pip() { "$python" -m pip --quiet --disable-pip-version-check "$@"; }

# Wheels for glibc 2.28, the oldest that numba's run on. Given a platform, pip takes no older one unasked.
set -- --platform "manylinux2014_$arch"
for glibc in $(seq 17 28); do set -- "$@" --platform "manylinux_2_${glibc}_$arch"; done
pip wheel --no-deps --wheel-dir "$draft/wheels" "$project"
wheel=$(find "$draft/wheels" -name 'edgecm-*.whl')
# pip goes along, since Debian's Python cannot put it in a new environment without a further package.
pip download --dest "$draft/wheels" --only-binary :all: --python-version "$version" "$@" \
    "$wheel${extras:+[$extras]}" pip

cp -R "$project/systemd" "$project/deploy/install.sh" "$draft"
(
    cd "$draft"
    echo "$arch $version" >target.txt
    for file in wheels/*.whl; do basename "$file"; done | awk -F- '$1 != "edgecm" { print $1 "==" $2 }' >versions.txt
    sha256sum install.sh ./*.txt systemd/* wheels/* >SHA256SUMS
)
chmod -R a+rX "$draft"
mv "$draft" "$out"
echo "Wrote $out, $(du -sm "$out" | cut -f1) MB for $arch and Python $version. Copy it over, and run: sudo sh $(basename "$out")/install.sh"
