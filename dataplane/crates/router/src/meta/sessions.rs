//! `wamp.session.*`: looking at sessions, and ending them.

use alloc::string::String;
use alloc::vec::Vec;

use crosstie_wamp::frame::Framing;
use crosstie_wamp::{Id, View, Writer, reason as standard};

use super::{Outcome, Request};
use crate::mesh::News;
use crate::region::Key;
use crate::session::Origin;
use crate::{Ending, Realm, Refusal};

const ROLES: super::arguments::Parameter = (0, "filter_authroles");

fn no_such_session() -> Refusal {
    Refusal::new(standard::NO_SUCH_SESSION, "the realm has no such session")
}

impl Realm {
    pub(super) fn count_sessions(&self, request: Request<'_, '_, '_>) -> Outcome {
        let filtered = request.arguments.optional(ROLES, "", Some)?.is_some();
        let count =
            if filtered { self.sessions_in_roles(&request)?.len() } else { self.by_id.len() };
        request.results.unsigned(count as u64);
        Ok(())
    }

    pub(super) fn list_sessions(&self, request: Request<'_, '_, '_>) -> Outcome {
        write_ids(&self.sessions_in_roles(&request)?, request.results);
        Ok(())
    }

    fn sessions_in_roles(&self, request: &Request<'_, '_, '_>) -> Result<Vec<Id>, Refusal> {
        let arguments = &request.arguments;
        let names = |view: View<'_>| {
            let mut wanted = alloc::vec![false; self.config.roles.len()];
            for name in view.as_list()? {
                let role = self.config.role_named(name.as_str(arguments.scratch)?);
                role.into_iter().for_each(|role| wanted[role] = true);
            }
            Some(wanted)
        };
        let wanted = arguments.optional(ROLES, "a list of role names", names)?;
        let sessions = self.open_sessions().map(|(_, session)| session);
        let chosen = sessions.filter(|session| {
            wanted.as_ref().is_none_or(|wanted| wanted.get(session.role) == Some(&true))
        });
        Ok(chosen.map(|session| session.id).collect())
    }

    pub(super) fn get_session(&self, request: Request<'_, '_, '_>) -> Outcome {
        let key = self.session_with(request.arguments.id((0, "session_id"))?)?;
        self.write_session(key, request.results);
        Ok(())
    }

    pub(super) fn session_with(&self, id: Id) -> Result<Key, Refusal> {
        self.by_id.get(&id).copied().ok_or_else(no_such_session)
    }

    pub(super) fn write_session(&self, key: Key, writer: &mut Writer<'_>) {
        let session = &self.sessions[key];
        let port = &session.mailbox.port;
        let protocol = match port.framing {
            Framing::RawSocket => "rawsocket",
            Framing::Prefixed => "gateway",
            _ => "websocket",
        };
        writer.dict(|details| {
            self.origin(key).write(["session", "authid", "authrole"], details);
            details
                .key("authmethod")
                .text(&session.authmethod)
                .key("authprovider")
                .text(session.provider());
            details.key("transport").dict(|transport| {
                transport.key("type").text(protocol).key("serializer").text(port.serializer.name());
                if let Some(peer) = port.peer {
                    let family = if peer.is_ipv4() { "tcp4" } else { "tcp6" };
                    transport.key("peer").text(&alloc::format!("{family}:{peer}"));
                }
            });
        });
    }

    pub(super) fn kill_session(&mut self, request: Request<'_, '_, '_>) -> Outcome {
        let id = request.arguments.id((0, "session_id"))?;
        let killed =
            self.kill_sessions(&request, 1, self.by_id.get(&id).copied().into_iter().collect())?;
        if killed.is_empty() { Err(no_such_session()) } else { Ok(()) }
    }

    pub(super) fn kill_by_authid(&mut self, request: Request<'_, '_, '_>) -> Outcome {
        let authid = request.arguments.text((0, "authid"))?;
        write_ids(
            &self.kill_sessions(
                &request,
                1,
                self.sessions_where(|session| session.authid == authid),
            )?,
            request.results,
        );
        Ok(())
    }

    pub(super) fn kill_by_authrole(&mut self, request: Request<'_, '_, '_>) -> Outcome {
        let authrole = request.arguments.text((0, "authrole"))?;
        let killed = self.kill_sessions(
            &request,
            1,
            self.sessions_where(|session| session.authrole == authrole),
        )?;
        request.results.unsigned(killed.len() as u64);
        Ok(())
    }

    pub(super) fn kill_all(&mut self, request: Request<'_, '_, '_>) -> Outcome {
        let killed = self.kill_sessions(&request, 0, self.sessions_where(|_| true))?;
        request.results.unsigned(killed.len() as u64);
        Ok(())
    }

    fn sessions_where(&self, chosen: impl Fn(Origin<'_>) -> bool) -> Vec<Key> {
        self.open_sessions().map(|(key, _)| key).filter(|key| chosen(self.origin(*key))).collect()
    }

    /// Ends the chosen sessions, never the caller's own. The reason and the message are the
    /// parameters from position `first` on.
    fn kill_sessions(
        &mut self,
        request: &Request<'_, '_, '_>,
        first: usize,
        mut victims: Vec<Key>,
    ) -> Result<Vec<Id>, Refusal> {
        const MAX_MESSAGE_BYTES: usize = 1024;
        let reason = request.arguments.optional_uri((first, "reason"))?.unwrap_or(standard::KILLED);
        let message = request.arguments.optional_text((first + 1, "message"))?.unwrap_or_default();
        if message.len() > MAX_MESSAGE_BYTES {
            return Err(super::arguments::invalid("message", "at most 1024 bytes long"));
        }
        let refusal = Refusal::new(String::from(reason), String::from(message));
        victims.retain(|key| *key != request.caller);
        for key in &victims {
            let is_remote = self.command(*key, |_, scratch| {
                let copy = |text| scratch.try_alloc_str(text).ok().map(|text| &*text);
                Some(News::Kill { reason: copy(reason)?, message: copy(message)? })
            });
            if !is_remote {
                self.end(*key, Ending::Dismissed, Some(refusal.clone()));
            }
        }
        victims
            .iter()
            .map(|key| self.check_reachable(*key).map(|()| self.sessions[*key].id))
            .collect()
    }
}

fn write_ids(ids: &[Id], writer: &mut Writer<'_>) {
    writer.list(|list| ids.iter().for_each(|id| list.id(*id).done()));
}
