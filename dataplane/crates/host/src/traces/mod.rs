//! OpenTelemetry spans for calls, under the standard `OTEL_*` variables.
//!
//! A proxy only copies bytes, so it cannot hand a span on inside a CALL. Instead it gives the worker
//! a seed for each connection, from which both derive the same IDs for each request.

mod export;

use std::sync::Arc;
use std::time::SystemTime;

use crosstie_auth::from_hex;
use crosstie_router::CallWatcher;
use crosstie_wamp::{MAX_URI_BYTES, Message, Scratch};
use opentelemetry::trace::{SpanContext, SpanKind, Status, TraceContextExt, TraceState};
use opentelemetry::{Context, InstrumentationScope, KeyValue, SpanId, TraceFlags, TraceId};
use opentelemetry_sdk::trace::{
    BatchSpanProcessor, IdGenerator, RandomIdGenerator, SamplingDecision, ShouldSample, SpanData,
    SpanProcessor,
};
use ring::digest::{SHA256, digest};

/// What a proxy and a worker share for one connection.
pub type Seed = [u8; 16];

/// Where on its way a call is seen.
#[derive(Clone, Copy)]
pub enum Hop<'a> {
    /// On a worker, from a client of its own.
    Direct,
    /// On a proxy.
    Proxy(&'a Seed),
    /// On a worker, through a proxy that traces.
    BehindProxy(&'a Seed),
}

/// Samples calls, and exports their spans.
#[derive(Debug)]
pub struct Tracer {
    sampler: Box<dyn ShouldSample>,
    processor: BatchSpanProcessor,
}

/// A span that has begun.
#[derive(Debug)]
pub struct Span {
    tracer: Arc<Tracer>,
    data: SpanData,
    context: String,
}

impl Tracer {
    /// Exports the spans that are waiting. It blocks.
    pub fn shutdown(&self) {
        let _ = self.processor.shutdown();
    }

    /// The span of a CALL on a proxy, or on a worker, if it is sampled.
    pub fn begin(
        self: &Arc<Self>,
        message: &Message<'_>,
        realm: &str,
        hop: Hop<'_>,
        scratch: &Scratch,
    ) -> Option<Box<Span>> {
        let Message::Call { request, options, procedure, .. } = message else { return None };
        let is_proxy = matches!(hop, Hop::Proxy(_));
        let seed = match hop {
            Hop::Direct => None,
            Hop::Proxy(seed) | Hop::BehindProxy(seed) => Some(seed),
        };
        let callers =
            options.get("_traceparent", scratch).and_then(|text| parse(text.as_str(scratch)?));
        let derived = seed.and_then(|seed| {
            let noise = digest(&SHA256, &[&seed[..], &request.get().to_be_bytes()].concat());
            let (trace, span) = noise.as_ref().split_first_chunk()?;
            Some((TraceId::from_bytes(*trace), SpanId::from_bytes(*span.first_chunk()?)))
        });
        let random = RandomIdGenerator::default();
        let trace = callers.as_ref().map(SpanContext::trace_id).or(derived.map(|(trace, _)| trace));
        let trace = trace.unwrap_or_else(|| random.new_trace_id());
        let name = &procedure[..procedure.floor_char_boundary(MAX_URI_BYTES)];
        let above = callers.clone().map(|callers| Context::new().with_remote_span_context(callers));
        let sampling =
            self.sampler.should_sample(above.as_ref(), trace, name, &SpanKind::Server, &[], &[]);
        if sampling.decision != SamplingDecision::RecordAndSample {
            return None;
        }
        let callers = callers.map(|callers| callers.span_id());
        let proxys = derived.map(|(_, span)| span);
        let (parent, own) = match proxys {
            Some(own) if is_proxy => (callers, own),
            _ => (proxys.or(callers), random.new_span_id()),
        };
        let data = SpanData {
            span_context: SpanContext::new(
                trace,
                own,
                TraceFlags::SAMPLED,
                false,
                TraceState::NONE,
            ),
            parent_span_id: parent.unwrap_or(SpanId::INVALID),
            parent_span_is_remote: parent.is_some(),
            span_kind: SpanKind::Server,
            name: format!("{} {name}", if is_proxy { "forward" } else { "call" }).into(),
            start_time: SystemTime::now(),
            end_time: SystemTime::UNIX_EPOCH,
            attributes: vec![
                KeyValue::new("rpc.system", "wamp"),
                KeyValue::new("rpc.method", name.to_owned()),
                KeyValue::new("wamp.realm", realm.to_owned()),
            ],
            dropped_attributes_count: 0,
            events: Default::default(),
            links: Default::default(),
            status: Status::Unset,
            instrumentation_scope: InstrumentationScope::builder("crosstie").build(),
        };
        Some(Box::new(Span { tracer: self.clone(), data, context: format!("00-{trace}-{own}-01") }))
    }
}

/// A W3C `traceparent`.
fn parse(text: &str) -> Option<SpanContext> {
    let mut parts = text.strip_prefix("00-")?.split('-');
    let trace = TraceId::from_bytes(from_hex(parts.next()?)?);
    let span = SpanId::from_bytes(from_hex(parts.next()?)?);
    let [flags] = from_hex(parts.next()?)?;
    let context = SpanContext::new(trace, span, TraceFlags::new(flags & 1), true, TraceState::NONE);
    Some(context).filter(|context| context.is_valid() && parts.next().is_none())
}

impl CallWatcher for Span {
    fn context(&self) -> &str {
        &self.context
    }

    fn end(mut self: Box<Self>, error: Option<&str>) {
        self.data.end_time = SystemTime::now();
        if let Some(uri) = error {
            self.data.status = Status::error(uri.to_owned());
            self.data.attributes.push(KeyValue::new("error.type", uri.to_owned()));
        }
        self.tracer.processor.on_end(self.data);
    }
}
