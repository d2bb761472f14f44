//! A message to another process and back, each process on a core of its own. Every side copies the
//! message in and copies it out.

use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use crosstie_shm::{Receiver, Segment, Sender};
use iceoryx2::port::{listener::Listener, notifier::Notifier};
use iceoryx2::port::{publisher::Publisher, subscriber::Subscriber};
use iceoryx2::prelude::{LogLevel, Node, NodeBuilder, ServiceName, ipc, set_log_level};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::{Result, compare, median, spawn};

const TRIPS: usize = 100;
const PATIENCE: Duration = Duration::from_secs(30);

trait Link {
    fn send(&mut self, message: &[u8]) -> Result;
    fn receive(&mut self, message: &mut Vec<u8>) -> Result;
}

pub fn run() -> Result {
    let cores = sched_getaffinity(None)?;
    if cores.count() < 2 {
        return Err("the round trip needs two cores".into());
    }
    for (size, mode) in [(8, "polling"), (4096, "polling"), (8, "blocking")] {
        compare(
            &format!("Round trip of {size} bytes, {mode}"),
            || measure(&format!("crosstie-{mode}"), size, &cores),
            "iceoryx2",
            || measure(&format!("iceoryx2-{mode}"), size, &cores),
        )?;
    }
    Ok(())
}

/// The median, over batches of trips, of the nanoseconds for one.
fn measure(contender: &str, size: usize, cores: &CpuSet) -> Result<f64> {
    let segment = Segment::create(4 << 20)?;
    let mut link = connect(&segment, contender, std::process::id(), ["out", "back"], size)?;
    let mut child = spawn(&segment, &["echo", contender, &size.to_string()])?;
    pin(0)?;
    let mut message = Vec::new();
    link.receive(&mut message)?;
    let (mut batches, start) = (Vec::new(), Instant::now());
    while start.elapsed() < Duration::from_millis(200) {
        let start = Instant::now();
        for _ in 0..TRIPS {
            link.send(&message)?;
            link.receive(&mut message)?;
        }
        batches.push(start.elapsed().as_nanos() as f64 / TRIPS as f64);
    }
    assert_eq!(message, vec![1; size]);
    link.send(&[0])?;
    child.wait()?;
    sched_setaffinity(None, cores)?;
    Ok(median(batches))
}

pub fn echo(descriptor: OwnedFd, contender: &str, size: usize) -> Result {
    pin(1)?;
    let (segment, parent) = (Segment::attach(descriptor)?, std::os::unix::process::parent_id());
    let mut link = connect(&segment, contender, parent, ["back", "out"], size)?;
    let mut message = vec![1; size];
    while message[0] != 0 {
        link.send(&message)?;
        link.receive(&mut message)?;
    }
    Ok(())
}

fn pin(nth: usize) -> Result {
    let (allowed, mut one) = (sched_getaffinity(None)?, CpuSet::new());
    one.set((0..CpuSet::MAX_CPU).filter(|core| allowed.is_set(*core)).nth(nth).ok_or("no core")?);
    Ok(sched_setaffinity(None, &one)?)
}

fn connect(
    segment: &Segment,
    contender: &str,
    run: u32,
    [out, back]: [&str; 2],
    size: usize,
) -> Result<Box<dyn Link>> {
    let blocking = contender.ends_with("blocking");
    if contender.starts_with("crosstie") {
        let sender = segment.ring(out, 64 << 10)?.sender(segment)?;
        let receiver = segment.ring(back, 64 << 10)?.receiver(segment)?;
        return Ok(Box::new(Rings { sender, receiver, blocking }));
    }
    set_log_level(LogLevel::Error);
    let node = NodeBuilder::new().create::<ipc::Service>()?;
    let service =
        |name| Result::Ok(node.service_builder(&ServiceName::new(&format!("bench/{run}/{name}"))?));
    // The settings of iceoryx2's own benchmark.
    let topic = |name| {
        let builder =
            service(name)?.publish_subscribe::<[u8]>().max_publishers(1).max_subscribers(1);
        let builder =
            builder.history_size(0).subscriber_max_buffer_size(1).enable_safe_overflow(true);
        Result::Ok(builder.open_or_create()?)
    };
    let publisher = topic(out)?.publisher_builder().initial_max_slice_len(size).create()?;
    let subscriber = topic(back)?.subscriber_builder().create()?;
    let event = |name| Result::Ok(service(name)?.event().open_or_create()?);
    let events = match blocking {
        true => Some((
            event(out)?.notifier_builder().create()?,
            event(back)?.listener_builder().create()?,
        )),
        false => None,
    };
    Ok(Box::new(Iceoryx { publisher, subscriber, events, _node: node }))
}

struct Rings {
    sender: Sender,
    receiver: Receiver,
    blocking: bool,
}

impl Link for Rings {
    fn send(&mut self, message: &[u8]) -> Result {
        Ok(self.sender.send(message, PATIENCE)?)
    }

    fn receive(&mut self, message: &mut Vec<u8>) -> Result {
        if self.blocking {
            return Ok(self.receiver.receive(message, PATIENCE)?);
        }
        while !self.receiver.try_receive(message)? {}
        Ok(())
    }
}

struct Iceoryx {
    publisher: Publisher<ipc::Service, [u8], ()>,
    subscriber: Subscriber<ipc::Service, [u8], ()>,
    events: Option<(Notifier<ipc::Service>, Listener<ipc::Service>)>,
    _node: Node<ipc::Service>,
}

impl Link for Iceoryx {
    fn send(&mut self, message: &[u8]) -> Result {
        self.publisher.loan_slice_uninit(message.len())?.write_from_slice(message).send()?;
        if let Some((notifier, _)) = &self.events {
            notifier.notify()?;
        }
        Ok(())
    }

    fn receive(&mut self, message: &mut Vec<u8>) -> Result {
        loop {
            if let Some(sample) = self.subscriber.receive()? {
                message.clear();
                message.extend_from_slice(&sample);
                return Ok(());
            }
            if let Some((_, listener)) = &self.events {
                listener.timed_wait(|_| (), PATIENCE)?;
            }
        }
    }
}
