//! The application: an LED, an echo, and a report of the device's memory.

use crosstie_embedded::router::Refusal;
use crosstie_embedded::wamp::{Payload, View, Writer, reason};
use crosstie_embedded::{Application, Status};

use crate::{board, heap, stack};

#[derive(Default)]
pub struct Demo {
    /// The state of the LED that was last published.
    published: bool,
}

impl Application for Demo {
    const PROCEDURES: &[&str] = &["echo", "led", "usage"];
    const TOPICS: &[&str] = &["led.set"];

    fn call(
        &mut self,
        procedure: &str,
        arguments: &Payload<'_>,
        status: &Status<'_>,
        results: &mut Writer<'_>,
    ) -> Result<(), Refusal> {
        match procedure {
            "echo" => arguments.args().try_for_each(|each| results.value(each, status.scratch))?,
            "led" if arguments.args().is_empty() => results.bool(board::led()).done(),
            "led" => {
                let wrong = Refusal::new(reason::INVALID_ARGUMENT, "the LED takes true or false");
                board::set_led(switch(arguments).ok_or(wrong)?);
                results.bool(board::led());
            }
            _ => results.dict(|fields| write_usage(status, fields)),
        }
        Ok(())
    }

    fn event(&mut self, _: &str, arguments: &Payload<'_>, _: &Status<'_>) {
        if let Some(on) = switch(arguments) {
            board::set_led(on);
        }
    }

    fn next_publication(&mut self, arguments: &mut Writer<'_>) -> Option<&'static str> {
        (board::led() != self.published).then(|| {
            self.published = !self.published;
            arguments.bool(self.published);
            "led.changed"
        })
    }
}

fn switch(arguments: &Payload<'_>) -> Option<bool> {
    arguments.args().next().and_then(View::as_bool)
}

fn write_usage(status: &Status<'_>, fields: &mut Writer<'_>) {
    let usage = status.realm.usage();
    for (name, value) in [
        ("sessions", usage.sessions),
        ("subscriptions", usage.subscriptions),
        ("registrations", usage.registrations),
        ("pending_calls", usage.pending_calls),
        ("heap_used", heap::used_bytes()),
        ("heap_free", heap::free_bytes()),
        ("stack_peak", stack::peak_bytes()),
        ("stack_size", stack::size_bytes()),
    ] {
        fields.key(name).unsigned(value as u64);
    }
    fields.key("uplink").text(status.uplink);
}
