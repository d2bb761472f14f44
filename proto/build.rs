//! Generates the code of the `.proto` files, without `protoc`.

const GATEWAY: &str = "crosstie/gateway/v1/gateway.proto";
const FILES: &[&str] = &["crosstie/control/v1/control.proto", GATEWAY];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=crosstie");
    tonic_prost_build::configure()
        .build_transport(false)
        .bytes(".crosstie.control")
        .btree_map(".crosstie.gateway")
        .skip_debug([".crosstie.control.v1.EnrolRequest", ".crosstie.control.v1.Update"])
        .compile_fds(protox::compile(FILES, ["."])?)?;

    let mut reflection = protox::Compiler::new(["."])?;
    reflection.include_source_info(true).open_file(GATEWAY)?;
    let out = std::path::PathBuf::from(std::env::var("OUT_DIR")?);
    std::fs::write(out.join("gateway.descriptors"), reflection.encode_file_descriptor_set())?;
    Ok(())
}
