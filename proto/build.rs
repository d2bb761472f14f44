//! Generates the code of the `.proto` files, without `protoc`.

const FILES: &[&str] = &["crosstie/control/v1/control.proto"];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=crosstie");
    tonic_prost_build::configure()
        .build_transport(false)
        .bytes(".crosstie.control")
        .skip_debug([".crosstie.control.v1.EnrolRequest", ".crosstie.control.v1.Update"])
        .compile_fds(protox::compile(FILES, ["."])?)?;
    Ok(())
}
