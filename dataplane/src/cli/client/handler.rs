//! Answering one call to `crosstie register`.

use std::ffi::OsString;
use std::process::Stdio;

use crosstie_client::{Arguments, Invocation, Value, WampError};
use crosstie_wamp::reason;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;

use super::{arguments, remark};
use crate::cli::secret;

const MAX_OUTPUT_BYTES: u64 = 16 << 20;

/// Runs `command` for the call, or echoes the call if there is none.
pub(super) async fn answer(mut invocation: Invocation, command: Vec<OsString>) {
    let given = std::mem::take(&mut invocation.arguments);
    let outcome = match command.split_first() {
        None => Ok(given),
        Some((program, rest)) => {
            let mut call = arguments::fields(given);
            call.insert("procedure".into(), invocation.procedure.as_str().into());
            let caller = invocation.caller.clone().map(arguments::identity);
            call.extend(caller.map(|caller| ("caller".into(), caller)));
            let mut command = Command::new(program);
            tokio::select! {
                biased;
                () = invocation.interrupted() => Err(WampError::new(reason::CANCELED, "the call was interrupted")),
                outcome = run(command.args(rest), call.into()) => outcome,
            }
        }
    };
    if let Err(error) = &outcome {
        remark(format_args!("a call failed: {error}"));
    }
    if let Err(error) = invocation.answer(outcome).await {
        remark(format_args!("a call could not be answered: {error}"));
    }
}

/// Dropping the future kills the command.
async fn run(command: &mut Command, call: Value) -> Result<Arguments, WampError> {
    let failure = |why: String| WampError::new("wamp.error.runtime_error", why);
    let broken = |error| failure(format!("the command could not be run: {error}"));
    let input = call.to_json()? + "\n";
    command.env_remove(secret::VARIABLE).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = command.kill_on_drop(true).spawn().map_err(broken)?;
    let (stdin, stdout) = (child.stdin.take(), child.stdout.take());
    let feed = async {
        // A command need not read its input.
        if let Some(mut stdin) = stdin {
            let _ = stdin.write_all(input.as_bytes()).await;
        }
        Ok(())
    };
    let collect = async {
        let mut output = Vec::new();
        if let Some(stdout) = stdout {
            stdout.take(MAX_OUTPUT_BYTES + 1).read_to_end(&mut output).await.map_err(broken)?;
        }
        if output.len() as u64 > MAX_OUTPUT_BYTES {
            let why = "the command printed more than 16 MiB";
            return Err(WampError::new(reason::PAYLOAD_SIZE_EXCEEDED, why));
        }
        Ok(output)
    };
    let ((), output) = tokio::try_join!(feed, collect)?;
    match child.wait().await.map_err(broken)? {
        status if status.success() => Ok(result(output)),
        status => Err(failure(format!("the command ended with {status}"))),
    }
}

/// The output as JSON, or else as text without its last line end, or else as bytes.
fn result(output: Vec<u8>) -> Arguments {
    if output.is_empty() {
        return Arguments::new();
    }
    Arguments::new().arg(Value::from_json(&output).unwrap_or_else(|_| {
        match str::from_utf8(&output) {
            Ok(text) if !text.starts_with('\0') => text.strip_suffix('\n').unwrap_or(text).into(),
            _ => output.into(),
        }
    }))
}
