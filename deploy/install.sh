#!/bin/sh
# Installs or upgrades gridling from this folder, without a network: sudo sh install.sh [SITE_FILE]
# SITE_FILE is used only if there is none yet. Nothing changes until the new release has been seen to work.
set -eu
umask 022

# GRIDLING_ROOT puts every path under another folder, for tests.
root=${GRIDLING_ROOT:-}
home=$root/opt/gridling
config=$root/etc/gridling
state=$root/var/lib/gridling
units=$root/etc/systemd/system
site=$config/site.toml
bundle=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-/usr/bin/python3}

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

systemd_runs() {
    [ -d "$root/run/systemd/system" ]
}

check_machine() {
    [ "$(id -u)" = 0 ] || fail "run this as root: sudo sh $0"
    [ -x "$python" ] || fail "$python is missing"
    # A 32-bit system may run on a 64-bit kernel, so ask Python rather than uname.
    platform=$("$python" -c 'import sys; print(sys.implementation._multiarch, "%d.%d" % sys.version_info[:2])')
    grep -qxF "$platform" "$bundle/PLATFORMS" ||
        fail "this system's Python is $platform; the bundle is for: $(paste -sd, "$bundle/PLATFORMS")"
    (cd "$bundle" && sha256sum --quiet --check SHA256SUMS) || fail "the bundle is damaged; copy it again"
}

# Removes every release that is not in use, such as one whose installation failed.
tidy() {
    for folder in "$home"/releases/*; do
        case ${folder##*/} in
        "$(basename "$(readlink "$home/current")")" | "$(basename "$(readlink "$home/previous")")") ;;
        *) rm -rf "$folder" ;;
        esac
    done
}

build_release() {
    mkdir -p "$home/releases"
    release=$(mktemp -d "$home/releases/$(cat "$bundle/VERSION")-XXXXXX")
    chmod 755 "$release"
    # A Lite image need not have pip, so it runs from its wheel.
    "$python" -m venv --without-pip "$release"
    "$release/bin/python" -I "$(echo "$bundle"/wheels/pip-*.whl)/pip" --isolated install --quiet --no-index \
        --no-cache-dir --no-compile --disable-pip-version-check --find-links "$bundle/wheels" "gridling[all]"
    # The service cannot write bytecode. Compiling all of scipy takes minutes, so the import below does the part in use.
    "$release/bin/python" -I -m compileall -q -x '/(scipy|setuptools|tests)/' "$release/lib"
    "$release/bin/python" -I "$bundle/selftest.py" || fail "the new release does not run here; nothing was changed"
    cp "$bundle/gridling.service" "$release/"
}

prepare_account() {
    getent passwd gridling >/dev/null ||
        useradd --system --user-group --home-dir /var/lib/gridling --shell /usr/sbin/nologin gridling
    # New files here take the group, so the service can read a site file that others cannot.
    [ -d "$config" ] || install -d -m 2750 -g gridling "$config"
    [ -d "$state" ] || install -d -m 750 -o gridling -g gridling "$state"
    # The default state_dir lies beside the site file, where the service may not write.
    [ -e "$config/state" ] || ln -sfn "$state" "$config/state"
}

# Points a link at a release in one step, so that a power cut leaves either the old or the new.
point() {
    ln -sfn "$2" "$home/$1.new"
    mv -T "$home/$1.new" "$home/$1"
}

activate() {
    sync
    point current "$1"
    mkdir -p "$units/multi-user.target.wants" "$root/usr/local/bin"
    install -m 644 "$1/gridling.service" "$units/gridling.service"
    ln -sfn "$home/current/bin/gridling" "$root/usr/local/bin/gridling"
    [ -n "$old" ] || ln -sfn "$units/gridling.service" "$units/multi-user.target.wants/gridling.service"
    sync
    if systemd_runs; then systemctl daemon-reload; fi
}

# The new release may migrate the state to a form that the old one cannot read.
back_up_state() {
    rm -rf "$home/previous-state"
    cp -a "$state" "$home/previous-state"
}

roll_back() {
    systemctl stop gridling
    find "$state" -mindepth 1 -delete
    cp -a "$home/previous-state/." "$state"
    activate "$old"
    systemctl start gridling || true
    fail "the new release did not start, so the old one is back; see: journalctl -u gridling"
}

offered_site=${1:-}
[ -z "$offered_site" ] || [ -f "$offered_site" ] || fail "$offered_site: no such file"
check_machine
old=$(readlink "$home/current" || true)
trap tidy EXIT
build_release
prepare_account

if [ -f "$site" ]; then
    "$release/bin/gridling" check "$site" || fail "the new release refuses the site file; nothing was changed"
    [ -z "$offered_site" ] || echo "Keeping $site; $offered_site was not used."
elif [ -n "$offered_site" ]; then
    if "$release/bin/gridling" check "$offered_site"; then
        install -m 640 -g gridling "$offered_site" "$site"
    else
        echo "$offered_site was not used." >&2
    fi
fi

# An upgrade leaves a service that its owner has stopped as it is.
start=no
if systemd_runs && [ -f "$site" ] &&
    { [ -z "$old" ] || [ "$(systemctl show --property=ActiveState --value gridling)" != inactive ]; }; then
    start=yes
fi
if [ -n "$old" ]; then
    if systemd_runs; then systemctl stop gridling; fi
    back_up_state || {
        [ $start = no ] || systemctl start gridling
        fail "cannot back up the state; nothing was changed"
    }
fi
activate "$release"
if [ $start = yes ] && ! systemctl start gridling; then
    [ -z "$old" ] || roll_back
    fail "gridling is installed but did not start; see: journalctl -u gridling"
fi
[ -z "$old" ] || point previous "$old"

echo "gridling $(cat "$bundle/VERSION") is installed."
[ -f "$site" ] || echo "Next: sudo gridling init $site && sudo systemctl start gridling"
