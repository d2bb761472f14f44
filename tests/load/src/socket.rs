//! A connection that a reader and a writer share, with or without TLS.

use std::cell::RefCell;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, Stream};

use crate::Result;

#[derive(Clone)]
pub struct Socket {
    pub tcp: Rc<TcpStream>,
    tls: Option<Rc<RefCell<ClientConnection>>>,
}

impl Socket {
    /// With `ca`, it speaks TLS and trusts that file's certificate.
    pub fn connect(port: u16, ca: Option<&Path>) -> Result<Self> {
        let tcp = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        tcp.set_nodelay(true)?;
        let secure = |ca: &Path| -> Result<_> {
            let mut roots = RootCertStore::empty();
            roots.add(CertificateDer::from_pem_file(ca)?)?;
            #[expect(deprecated, reason = "ring is the only provider that is built")]
            let config =
                ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
            let name = std::net::IpAddr::from(Ipv4Addr::LOCALHOST).into();
            Ok(Rc::new(ClientConnection::new(Arc::new(config), name)?.into()))
        };
        Ok(Self { tcp: tcp.into(), tls: ca.map(secure).transpose()? })
    }

    /// Whether a short read shows that nothing more is waiting.
    pub fn reads_all(&self) -> bool {
        self.tls.is_none()
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &self.tls {
            Some(tls) => Stream::new(&mut *tls.borrow_mut(), &mut &*self.tcp).read(buffer),
            None => (&*self.tcp).read(buffer),
        }
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &self.tls {
            Some(tls) => Stream::new(&mut *tls.borrow_mut(), &mut &*self.tcp).write(bytes),
            None => (&*self.tcp).write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match &self.tls {
            Some(tls) => Stream::new(&mut *tls.borrow_mut(), &mut &*self.tcp).flush(),
            None => Ok(()),
        }
    }
}
