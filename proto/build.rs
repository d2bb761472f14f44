//! Generates the code of the `.proto` files, without `protoc`.

/// What clients use, and reflection shows.
const PUBLIC: &[&str] = &[
    // Simulation
    "crosstie/simulation/v1/simulation.proto",
    // Artifacts
    "crosstie/artifacts/v1/artifacts.proto",
    // WAMP
    "crosstie/gateway/v1/gateway.proto",
    // Shared memory
    "crosstie/state/v1/state.proto",
];
/// What the operator and the nodes use among themselves.
const PRIVATE: &[&str] = &[
    // Configuration
    "crosstie/control/v1/control.proto",
    // Identity
    "crosstie/peer/v1/peer.proto",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=crosstie");
    tonic_prost_build::configure()
        .build_transport(false)
        .bytes(".crosstie.artifacts")
        .bytes(".crosstie.control")
        .bytes(".crosstie.simulation.v1.Batch")
        .btree_map(".crosstie.simulation")
        .btree_map(".crosstie.gateway")
        .skip_debug([".crosstie.artifacts.v1.LedgerPart"])
        .skip_debug([".crosstie.control.v1.EnrolRequest", ".crosstie.control.v1.Update"])
        .compile_fds(protox::compile(PUBLIC.iter().chain(PRIVATE), ["."])?)?;

    let mut reflection = protox::Compiler::new(["."])?;
    reflection.include_source_info(true).open_files(PUBLIC)?;
    let out = std::path::PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out.join("gateway.descriptors"), reflection.encode_file_descriptor_set())?;
    Ok(())
}
