# shellcheck shell=bash
# Installs Debian packages for the scripts beside it, which source this file.

apt_install() {
    echo "Installing $*"
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    ((EUID == 0)) || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install --yes --no-install-recommends "$@"
}

install_missing() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian. The tests need your system's forms of: $*" >&2
        return
    fi
    local missing=() package status
    for package in "$@"; do
        status=$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null || true)
        [[ $status == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    apt_install "${missing[@]}"
    # A build made without the cross compiler has no AArch64 shim.
    if [[ " ${missing[*]} " == *" gcc-aarch64-linux-gnu "* ]]; then
        cargo clean --quiet --package moca-run
    fi
}
