//! Generates the code of `counter.proto`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=counter.proto");
    let files = protox::compile(["counter.proto"], ["."])?;
    Ok(tonic_prost_build::configure().build_transport(false).compile_fds(files)?)
}
