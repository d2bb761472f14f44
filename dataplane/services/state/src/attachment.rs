//! One client's attachment, from its ticket to its end.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use crosstie_host::tenants::Caller;
use crosstie_identity::{Origin, Scope};
use crosstie_proto::state as proto;
use crosstie_router::Refusal;
use crosstie_shm::{Access, send_descriptors};
use crosstie_state::wire;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};

use crate::requester::Requester;
use crate::service::{ServiceHandle, SharedService};
use crate::sockets::Ticket;
use crate::supervisor::SegmentSupervisor;
use crate::{refusals, rules};

/// The pause after a request that brought nothing new, since checking a segment is costly.
const REST: Duration = Duration::from_millis(100);

pub(crate) struct Attachment {
    caller: Caller,
    service: ServiceHandle,
    ticket: Ticket,
    /// The generation that the client was last sent.
    had: Option<u64>,
}

impl Attachment {
    pub(crate) async fn start(requester: Requester, service: &str) -> Result<Self, Refusal> {
        requester.authorise(service, Scope::VariableRead)?;
        let service = requester.join(service, false).await?;
        let ticket = requester.sockets.ticket()?;
        let caller = requester.access.caller().cloned();
        let caller = caller.ok_or(refusals::invalid("only a client can attach"))?;
        Ok(Self { caller, service, ticket, had: None })
    }

    pub(crate) fn offer(&self) -> proto::Attachment {
        self.ticket.offer.clone()
    }

    /// Serves it until the client has `gone`, or it is ended from here, and returns why.
    pub(crate) async fn run(mut self, gone: impl Future<Output = ()>) -> Refusal {
        let caller = self.caller.clone();
        let service = self.service.clone();
        let mut reviews = service.reviewed.subscribe();
        let shut_out = async {
            loop {
                rules::authorise(&caller, &service.name, Scope::VariableRead)?;
                let _ = reviews.changed().await;
            }
        };
        let serving = async {
            // A client that has closed the socket may still be using the network.
            let _ = self.serve().await;
            std::future::pending().await
        };
        let why = tokio::select! {
            () = gone => refusals::unavailable("the client has gone".into()),
            why = caller.ended() => why,
            why = service.closed.wait() => why.clone(),
            Err::<(), _>(why) = shut_out => why,
            never = serving => never,
        };
        let current = service.current();
        if self.had == Some(current.number) && !may_keep_mapping(&caller) {
            let halt = move || current.segment.halt().map_err(refusals::of_segment);
            // Halted without the supervisor's lock, which a save may hold for long. A mirror is written
            // only under that lock, so it is halted there.
            let halted = !service.is_mirror && halt().is_ok();
            let moving = move |supervisor: &mut SegmentSupervisor, service: &SharedService| {
                if halted { Ok(()) } else { halt() }.and_then(|()| supervisor.resume(service))
            };
            let _ = service.with_supervisor(moving).await;
        }
        why
    }

    async fn serve(&mut self) -> io::Result<()> {
        let mut stream = (&mut self.ticket.redeemed).await.map_err(io::Error::other)?;
        stream.write_all(&self.ticket.offer.proof).await?;
        loop {
            let suspect = match stream.read_u8().await? {
                wire::MAP => false,
                wire::SUSPECT => true,
                _ => return Ok(()),
            };
            let caller = self.caller.clone();
            let had = self.had;
            let next = self.service.with_supervisor(move |supervisor, service| {
                if suspect {
                    // A failure to save does not make the segment unfit.
                    let _ = supervisor.checkpoint(service, true);
                }
                supervisor.hand_out(service, &caller, had)
            });
            // Each generation is sent once, so a client that does not read cannot pile descriptors up.
            let Some(handout) = next.await.map_err(io::Error::other)? else {
                stream.write_u8(0).await?;
                tokio::time::sleep(REST).await;
                continue;
            };
            self.had = Some(handout.generation);
            if handout.access == Access::Write {
                self.service.count_as_local_writer();
            }
            let descriptors = handout.descriptors.each_ref().map(AsFd::as_fd);
            stream
                .async_io(Interest::WRITABLE, || send_descriptors(&stream, &[1], &descriptors))
                .await?;
        }
    }
}

/// Once a client has left, nobody hears of its revocation, unless the settings alone decide that.
fn may_keep_mapping(caller: &Caller) -> bool {
    let terms = &caller.grant().terms;
    let rests_on_settings = matches!(terms.origin, Origin::Anonymous | Origin::Declared);
    rests_on_settings
        && terms.token.is_none()
        && terms.expires_ms.is_none()
        && caller.check().is_ok()
}
