//! The Unix sockets over which segments are handed out. Anybody may connect: what admits a client
//! is a ticket that it got over gRPC, where it was authenticated.

use std::collections::HashMap;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use crosstie_host::lock;
use crosstie_proto::state::Attachment;
use crosstie_router::Refusal;
use crosstie_state::wire;
use ring::rand::{self, SystemRandom};
use tokio::io::AsyncReadExt;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

use crate::refusals;

/// In the data directory. It holds nothing but the socket, so that pods can mount it.
const FOLDER: &str = "attach";
const GREETING_TIME: Duration = Duration::from_secs(5);
const MAX_UNIDENTIFIED: usize = 256;

type Secret = [u8; 32];

#[derive(Default)]
pub(crate) struct Sockets {
    /// The abstract socket's name, and the tasks that accept.
    listening: OnceLock<(String, Vec<AbortOnDropHandle<()>>)>,
    tickets: Mutex<HashMap<Secret, oneshot::Sender<UnixStream>>>,
}

/// A ticket, which holds until this is dropped.
pub(crate) struct Ticket {
    sockets: Arc<Sockets>,
    secret: Secret,
    pub(crate) offer: Attachment,
    /// The connection that shows it.
    pub(crate) redeemed: oneshot::Receiver<UnixStream>,
}

impl Sockets {
    /// Without a socket, clients use the network.
    pub(crate) fn listen(self: &Arc<Self>, data_dir: Option<&Path>) {
        self.listening.get_or_init(|| {
            let suffix = random().map(|bytes| {
                bytes[..16].iter().map(|byte| format!("{byte:02x}")).collect::<String>()
            });
            let name = format!("crosstie-state-{}", suffix.unwrap_or_default());
            let near = SocketAddr::from_abstract_name(&name)
                .and_then(|name| net::UnixListener::bind_addr(&name));
            let serve = |listener: io::Result<net::UnixListener>| {
                let listener = listener.and_then(|listener| {
                    listener.set_nonblocking(true)?;
                    UnixListener::from_std(listener)
                });
                let listener = listener.inspect_err(
                    |error| tracing::warn!(%error, "cannot open a socket for shared memory"),
                );
                Some(AbortOnDropHandle::new(tokio::spawn(accept(
                    listener.ok()?,
                    Arc::downgrade(self),
                ))))
            };
            (name, [near].into_iter().chain(data_dir.map(bind_in)).filter_map(serve).collect())
        });
    }

    pub(crate) fn ticket(self: &Arc<Self>) -> Result<Ticket, Refusal> {
        let secret = random()?;
        let proof = random()?.into();
        let socket = self.listening.get().map(|(name, _)| name.clone()).unwrap_or_default();
        let (sender, redeemed) = oneshot::channel();
        lock(&self.tickets).insert(secret, sender);
        let offer = Attachment { socket, ticket: secret.into(), proof };
        Ok(Ticket { sockets: self.clone(), secret, offer, redeemed })
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        lock(&self.sockets.tickets).remove(&self.secret);
    }
}

fn random() -> Result<Secret, Refusal> {
    let random = rand::generate(&SystemRandom::new()).map(rand::Random::expose);
    random.map_err(|_| refusals::unavailable("the system has no random numbers".into()))
}

fn bind_in(data_dir: &Path) -> io::Result<net::UnixListener> {
    let folder = data_dir.join(FOLDER);
    fs::create_dir_all(&folder)?;
    // The kubelet may have made it, and then it is open already.
    let _ = fs::set_permissions(&folder, Permissions::from_mode(0o755));
    // A socket's path may have only 107 bytes.
    let folder = File::open(folder)?;
    let path = format!("/proc/self/fd/{}/{}", folder.as_raw_fd(), wire::SOCKET_FILE);
    let _ = fs::remove_file(&path);
    let listener = net::UnixListener::bind(&path)?;
    fs::set_permissions(&path, Permissions::from_mode(0o666)).map(|()| listener)
}

async fn accept(listener: UnixListener, sockets: Weak<Sockets>) {
    let mut unidentified = JoinSet::new();
    loop {
        tokio::select! {
            Some(_) = unidentified.join_next() => {}
            accepted = listener.accept(), if unidentified.len() < MAX_UNIDENTIFIED => match accepted {
                Ok((stream, _)) => drop(unidentified.spawn(greet(stream, sockets.clone()))),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            },
        }
    }
}

async fn greet(mut stream: UnixStream, sockets: Weak<Sockets>) -> Option<()> {
    let mut greeting = [0; 33];
    tokio::time::timeout(GREETING_TIME, stream.read_exact(&mut greeting)).await.ok()?.ok()?;
    let [wire::VERSION, secret @ ..] = greeting else { return None };
    let waiting = lock(&sockets.upgrade()?.tickets).remove(&secret)?;
    waiting.send(stream).ok()
}
