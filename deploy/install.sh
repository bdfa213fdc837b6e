#!/bin/sh
# Install or upgrade edgecm from the wheelhouse that this script is in. It uses no network.
# With --back, go back to the release before the one in use.
set -eu
umask 022
# A link that drops must not leave the daemon stopped halfway through an upgrade.
trap '' HUP PIPE

home=/opt/edgecm
state=/var/lib/edgecm
backup=/var/lib/edgecm.before-upgrade
python=${PYTHON:-python3}

say() { printf '%s\n' "$*" || true; }
fail() { say "Error: $*" >&2; exit 1; }
has_systemd() { [ -d /run/systemd/system ]; }

check_wheelhouse() {
    [ -f SHA256SUMS ] || fail "$PWD is not a wheelhouse. Make one with deploy/wheelhouse.sh."
    damaged=$(sha256sum --check --quiet SHA256SUMS 2>&1) || fail "the wheelhouse is not whole. Copy it again.
$damaged"
    here=$("$python" -c 'import platform, sys; print(platform.machine(), "%d.%d" % sys.version_info[:2])')
    [ "$here" = "$(cat target.txt)" ] ||
        fail "the wheelhouse is for $(cat target.txt), and this is $here. Make one with --arch and --python, or set PYTHON."
}

# A release is never changed once it is whole, so the running one is not disturbed.
make_release() {
    [ ! -f "$release/whole" ] || return 0
    rm -rf "$release"
    trap 'rm -rf "$release"' EXIT
    # By its real path, since a link to it may lie where the service cannot see.
    "$("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))')" -m venv --without-pip "$release"
    # Only the listed wheels: copying over an earlier wheelhouse leaves its own among them.
    wheels=$(awk '$2 ~ /^wheels/ { print $2 }' SHA256SUMS)
    # shellcheck disable=SC2086
    "$release/bin/python" "$(echo "$wheels" | grep '^wheels/pip-')/pip" --isolated install --quiet \
        --no-index --no-deps --no-compile --no-cache-dir --disable-pip-version-check $wheels
    # The service cannot write bytecode. pip would compile on one core, and the libraries' own tests as well.
    "$release/bin/python" -m compileall -qq -j 0 -x /tests/ "$release/lib" || true
    lacking=$("$release/bin/python" -m pip --isolated check 2>&1) ||
        fail "the wheelhouse lacks something for this Python. Make it with the same version.
$lacking"
    cp -R systemd install.sh "$release"
    sync -f "$release"
    touch "$release/whole"
    trap - EXIT
}

as_user() (
    user=$1
    shift
    cd /etc/edgecm
    exec setpriv --reuid "$user" --regid "$user" --init-groups env -i LANG=C.UTF-8 "$@"
)

# The unit, which is also its user's name; the command; the settings file.
prepare() {
    if [ ! -e "/etc/edgecm/$3" ]; then
        install -m 640 -g "$1" "$release/systemd/$3" "/etc/edgecm/$3"
        edit="sudoedit /etc/edgecm/$3 && "
    else
        edit=''
    fi
    [ -d "/var/lib/$1" ] || install -d -m 750 -o "$1" -g "$1" "/var/lib/$1"
    found=$(as_user "$1" "$release/bin/edgecm" "$2" --config "/etc/edgecm/$3" --check 2>&1) ||
        fail "$name does not pass its check as user $1, so it has not been switched on.
$found"
    # One that waits to be restarted counts as running.
    case $(has_systemd && systemctl is-active "$1" || true) in
        active | activating) running="$running $1" ;;
        *) next="$next
  ${edit}sudo systemctl enable --now $1" ;;
    esac
}

link() { ln -sfn "$1" "$2.new" && mv -T "$2.new" "$2"; }

# ProtectHome would hide a Python that lies under a home folder, as pyenv's and uv's do.
show_python() {
    base=$("$1/bin/python" -c 'import os, sys; print(os.path.realpath(sys.base_prefix))')
    drop_in=/etc/systemd/system/$2.service.d/python.conf
    case $base in
        /home/* | /root/*)
            mkdir -p "$(dirname "$drop_in")"
            printf '[Service]\nProtectHome=tmpfs\nBindReadOnlyPaths="%s"\n' "$base" >"$drop_in"
            ;;
        *) rm -f "$drop_in" ;;
    esac
}

# `current` moves last, so that a run which is cut short can be made again.
switch_to() {
    install -m 644 "$1/systemd/edgecm.service" /etc/systemd/system/
    show_python "$1" edgecm
    if [ -x "$1/bin/uvicorn" ]; then
        install -m 644 "$1/systemd/edgecm-collector.service" /etc/systemd/system/
        show_python "$1" edgecm-collector
    fi
    link "$home/current/bin/edgecm" /usr/local/bin/edgecm
    rm -rf /var/cache/edgecm/*
    sync
    if has_systemd; then systemctl daemon-reload; fi
    link "$1" "$home/current"
}

# With room to spare, since the daemon must still save as it stops.
check_room() {
    needed_kb=$((2 * $(du -sk "$state/" | cut -f1) + 10240))
    [ "$(df -k --output=avail "$(dirname "$backup")" | tail -n 1)" -gt "$needed_kb" ] ||
        fail "a copy of $state needs $((needed_kb / 1024)) MB free, so $name has not been switched on."
}

# shellcheck disable=SC2086
replace_previous() {
    check_room
    if [ -n "$running" ]; then
        # Whatever goes wrong from here on, something must be left running.
        trap 'systemctl start $running' EXIT
        trap '' INT TERM
        systemctl stop $running 2>/dev/null
    fi
    rm -rf "$backup.new"
    cp -a "$state/." "$backup.new"
    rm -rf "$backup"
    mv "$backup.new" "$backup"
    switch_to "$release"
    if [ -n "$running" ] && ! systemctl start $running 2>/dev/null; then
        systemctl stop $running 2>/dev/null
        # The new release may have migrated the state.
        find "$state/" -mindepth 1 -delete
        cp -a "$backup/." "$state"
        switch_to "$previous"
        fail "$name did not start, so $(basename "$previous") is back. See: journalctl -e -t edgecm -t edgecm-collector"
    fi
    trap - EXIT
    link "$previous" "$home/previous"
}

case $* in '' | --back) ;; *) fail "usage: $0 [--back]" ;; esac
[ "$(id -u)" = 0 ] || fail "run this as root."
cd "$(dirname "$0")"
[ $# = 1 ] || check_wheelhouse
mkdir -p "$home/releases" /etc/edgecm /etc/sysusers.d /etc/systemd/system /usr/local/bin
exec 9>"$home/lock"
flock --nonblock 9 || fail "another install is under way."
previous=$(readlink "$home/current" || true)
next='' running=''

if [ $# = 1 ]; then
    release=$(readlink -e "$home/previous") || fail "no earlier release is kept."
    name=$(basename "$release")
else
    version=$(sed -n 's|.* wheels/edgecm-\([^-]*\)-.*|\1|p' SHA256SUMS)
    name=$version-$(sha256sum <SHA256SUMS | cut -c1-8)
    release=$home/releases/$name
    say "Installing edgecm $name."
    make_release
fi
if [ -x "$home/current/bin/uvicorn" ] && [ ! -x "$release/bin/uvicorn" ]; then
    fail "this machine has the collector, and $name does not. Make a wheelhouse with --extras collector."
fi
install -m 644 "$release/systemd/sysusers.conf" /etc/sysusers.d/edgecm.conf
systemd-sysusers edgecm.conf >/dev/null 2>&1 || fail "the users could not be made. Try: systemd-sysusers edgecm.conf"
prepare edgecm run edgecm.toml
if [ -x "$release/bin/uvicorn" ]; then prepare edgecm-collector collect collector.toml; fi

if [ -z "$previous" ]; then
    switch_to "$release"
elif [ "$release" != "$previous" ]; then
    replace_previous
fi
say "$name is in use.${running:+ Running:$running.}${next:+ To start what is not running:$next}"
for old in "$home"/releases/*; do
    [ "$old" = "$release" ] || [ "$old" = "$(readlink "$home/previous")" ] || rm -rf "$old"
done
