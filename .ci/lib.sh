# What the scripts in this folder share. Each begins with: source "$(dirname "$0")/lib.sh"
# It then runs in the project's root, stops at the first failure, and can be started alone.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Programs that are not on the machine go here, and so leave no trace outside the checkout.
tools=$PWD/target/ci-tools
export PATH=$PATH:$tools/bin
export CI_STARTED=${CI_STARTED:-$(date +%s)}

# step COMMAND...: runs it, after a line with the seconds since the first script began.
step() {
    printf '\n[%4d s] %s\n' "$(($(date +%s) - CI_STARTED))" "$*"
    "$@"
}

fail() {
    echo "$0: $*" >&2
    exit 1
}

have() {
    command -v "$1" >/dev/null
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# need_apt PACKAGE...: installs those of these Debian packages that are missing.
need_apt() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0
    step as_root apt-get update -qq &&
        step as_root env DEBIAN_FRONTEND=noninteractive \
            apt-get install -qq -y --no-install-recommends "${missing[@]}"
}

# need_conda PROGRAM [PACKAGE]: puts conda-forge's build on the PATH, unless the program is there.
# Returns false without micromamba or without that package, so that `||` can name another source.
need_conda() {
    have "$1" && return
    local prefix=$tools/conda/$1
    if [[ ! -x $prefix/bin/$1 ]]; then
        have micromamba || return
        step micromamba create -q -y -p "$prefix" -c conda-forge "${2:-$1}" || return
    fi
    PATH=$PATH:$prefix/bin
}

# need_crate PROGRAM VERSION: compiles the crate of that name, unless the program is there.
# A tool runs once, so nothing is optimised, even where the crate's own profile asks for that.
need_crate() {
    have "$1" || step cargo install --locked --debug --root "$tools" --version "$2" "$1" \
        --config profile.dev.debug=false --config 'profile.dev.package."*".opt-level=0'
}

# need_component NAME COMMAND: adds a component of the toolchain, unless `cargo COMMAND` works.
need_component() {
    cargo "$2" --version >/dev/null 2>&1 || step rustup component add "$1"
}

# need_target TARGET...: adds the standard library for each of these that lacks it.
need_target() {
    local target
    for target; do
        rustup target list --installed | grep -qx "$target" || step rustup target add "$target"
    done
}
