//! A whole host for `crosstie.wasm`, on wasmi.
//!
//! Each line of input is a peer's name, a space and a JSON message; a new name opens a connection.
//! Each line of output is a name and a message for it, or `closed`.

#![forbid(unsafe_code)]

use std::collections::HashMap;
use std::error::Error;
use std::fs::{self, File};
use std::io::{self, Read};
use std::time::Instant;

use wasmi::{Caller, Engine, Extern, Linker, Memory, Module, Store};

const JSON: u32 = 1;

/// The peers' names, by connection.
type Peers = HashMap<i32, String>;

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).ok_or("usage: crosstie-wasmi MODULE")?;
    let engine = Engine::default();
    let module = Module::new(&engine, fs::read(path)?)?;
    let mut store = Store::new(&engine, Peers::new());
    let instance = imports(&engine)?.instantiate_and_start(&mut store, &module)?;

    let memory = instance.get_memory(&store, "memory").ok_or("the module has no memory")?;
    let mut number = |name| instance.get_typed_func::<(), u32>(&store, name)?.call(&mut store, ());
    let (input, input_bytes) = (number("crosstie_input")?, number("crosstie_input_bytes")?);
    let open = instance.get_typed_func::<u32, i32>(&store, "crosstie_open")?;
    let receive = instance.get_typed_func::<(i32, u32), ()>(&store, "crosstie_receive")?;

    for line in io::stdin().lines() {
        let line = line?;
        let (name, message) = line.split_once(' ').ok_or("a line is a name and a message")?;
        let known = store.data().iter().find(|(_, each)| *each == name).map(|(at, _)| *at);
        let connection = known.map_or_else(|| open.call(&mut store, JSON), Ok)?;
        if connection < 0 {
            return Err("the router is full".into());
        }
        store.data_mut().insert(connection, name.into());
        let length = u32::try_from(message.len())?;
        if length <= input_bytes {
            memory.write(&mut store, input as usize, message.as_bytes())?;
        }
        receive.call(&mut store, (connection, length))?;
    }
    Ok(())
}

fn imports(engine: &Engine) -> Result<Linker<Peers>, Box<dyn Error>> {
    let start = Instant::now();
    let mut linker = Linker::new(engine);
    linker.func_wrap("crosstie", "now", move || start.elapsed().as_secs_f64() * 1000.0)?;
    linker.func_wrap("crosstie", "random", |mut caller: Caller<Peers>, at: u32, length: u32| {
        let bytes = &mut memory(&caller).data_mut(&mut caller)[at as usize..][..length as usize];
        let filled = File::open("/dev/urandom").and_then(|mut source| source.read_exact(bytes));
        filled.map_err(|error| wasmi::Error::new(error.to_string()))
    })?;
    linker.func_wrap(
        "crosstie",
        "send",
        |caller: Caller<Peers>, to: i32, at: u32, length: u32| {
            let bytes = &memory(&caller).data(&caller)[at as usize..][..length as usize];
            println!("{} {}", caller.data()[&to], String::from_utf8_lossy(bytes));
        },
    )?;
    linker.func_wrap("crosstie", "closed", |mut caller: Caller<Peers>, connection: i32| {
        if let Some(name) = caller.data_mut().remove(&connection) {
            println!("{name} closed");
        }
    })?;
    Ok(linker)
}

fn memory(caller: &Caller<Peers>) -> Memory {
    caller.get_export("memory").and_then(Extern::into_memory).expect("checked at the start")
}
