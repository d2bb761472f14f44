# shellcheck shell=bash
# Sourced by the scripts beside it. CROSSTIE_CONFIGURE names a `crosstie-configure` already built.

repository=$(dirname "$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")")
CARGO_TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-$repository/target}")
out=$CARGO_TARGET_DIR/firmware
export CARGO_TARGET_DIR CROSSTIE_SETTINGS=$out/settings.rs CROSSTIE_IDENTITY=$out/identity.rs

# Flags for rustc that keep this machine's paths out of what it builds. The last match counts.
# shellcheck disable=SC2034
remapping=(
    "--remap-path-prefix=$repository=/crosstie"
    "--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=/cargo"
    "--remap-path-prefix=$CARGO_TARGET_DIR=/target"
)

# Compiles the manifests into those two files, and the other options into $out/plan.
configure() {
    if [[ -z ${CROSSTIE_CONFIGURE:-} ]]; then
        # With the workspace's features, so that what the server's build compiled is used again.
        cargo build --manifest-path "$repository/Cargo.toml" --workspace --locked \
            --bin crosstie-configure
    fi
    mkdir -p "$out"
    rm -f "$out/plan"
    # The constants may hold a ticket.
    (umask 077 && "${CROSSTIE_CONFIGURE:-$CARGO_TARGET_DIR/debug/crosstie-configure}" --into "$out" "$@")
}
