#!/bin/sh
# Install the bundle that this file is in, without a network, and make it the current release.
# Usage: sh install.sh [FOLDER]
# Without FOLDER: into /opt/cellctl, with the users, folders and systemd units. With it: only the program.
# Running services keep their release until they are restarted.
set -eu
umask 022
fail() { echo "$*" >&2; exit 2; }

home=${1:-/opt/cellctl}
[ $# -gt 0 ] || [ "$(id -u)" = 0 ] || fail "Run this as root, or name a folder to install in."
bundle=$(cd -P -- "$(dirname -- "$0")" && pwd)
[ -f "$bundle/TARGET" ] || fail "$bundle is not a bundle. Make one with deploy/box/bundle.py, and run its install.sh."
(cd "$bundle" && sha256sum --check --quiet SHA256SUMS) || fail "The bundle is damaged. Copy it again."

read -r processor version < "$bundle/TARGET"
[ "$(uname -m)" = "$processor" ] || fail "This bundle is for $processor. Make one for $(uname -m)."
python=${PYTHON:-python$version}
[ "$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')" = "$version" ] ||
    fail "This bundle needs Python $version. Name it in PYTHON, or make a bundle with another --python."

mkdir -p -- "$home/releases"
home=$(cd -P -- "$home" && pwd)
# Only the wheels that were checked, whatever else has been copied into the folder.
wheels=$(sed -n 's|^[0-9a-f]*  \(wheels/.*\)|\1|p' "$bundle/SHA256SUMS")
name=$(echo "$wheels" | sed -n 's|^wheels/cellctl-\([^-]*\)-.*|\1|p')-$(sha256sum < "$bundle/SHA256SUMS" | cut -c 1-8)
release=$home/releases/$name

if [ ! -e "$release/complete" ]; then
    rm -rf -- "$release"
    "$python" -m venv --without-pip "$release"
    cp -R -- "$bundle" "$release/bundle"
    chmod -R u+w,go=rX -- "$release/bundle"
    # The services can't write bytecode, and compiling at each start costs them time and tens of megabytes.
    # shellcheck disable=SC2086
    (cd "$bundle" && "$release/bin/python" "$(echo "$wheels" | grep '^wheels/pip-')/pip" --isolated --quiet \
        --disable-pip-version-check install --no-index --no-cache-dir --compile --root-user-action=ignore $wheels)
    "$release/bin/cellctl" --version > /dev/null
    sync -f "$release"
    : > "$release/complete"
fi

point() { ln -sfn -- "$2" "$home/$1.new" && mv -T -- "$home/$1.new" "$home/$1"; }
before=$(readlink -- "$home/current" || true)
[ -z "$before" ] || [ "$before" = "releases/$name" ] || point previous "$before"
point current "releases/$name"

if [ $# -eq 0 ]; then
    units=$release/bundle/deploy/systemd
    install -m 644 -t /etc/systemd/system "$units"/*.service "$units"/*.target
    install -D -m 644 "$units/cellctl.sysusers" /etc/sysusers.d/cellctl.conf
    install -D -m 644 "$units/cellctl.tmpfiles" /etc/tmpfiles.d/cellctl.conf
    systemd-sysusers /etc/sysusers.d/cellctl.conf
    systemd-tmpfiles --create /etc/tmpfiles.d/cellctl.conf
    ln -sfn "$home/current/bin/cellctl" /usr/local/bin/cellctl
    [ ! -d /run/systemd/system ] || systemctl daemon-reload
fi
sync -f "$home"
echo "cellctl $name is the current release, in $home/current."
