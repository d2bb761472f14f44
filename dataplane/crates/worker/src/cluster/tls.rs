//! TLS 1.3 between nodes, with raw public keys (RFC 7250) on both sides.
//!
//! Cryptosign's channel binding alone would not do: whoever chooses a challenge can cancel the
//! binding out of it, and so pass a signature on to a third node.

use std::io;
use std::sync::Arc;

use crosstie_host::login;
use ring::signature::KeyPair;
use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{
    CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{
    ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme,
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::NodeKey;
use super::key::hex;

/// The DER of an Ed25519 SubjectPublicKeyInfo, up to the key itself.
const KEY_INFO_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

pub(super) struct Configs {
    acceptor: TlsAcceptor,
    connector: TlsConnector,
}

/// An encrypted connection to whoever holds `public_key`. Which node that is, if any, is for the
/// caller to settle against the snapshot before it says anything.
pub(super) struct NodeChannel {
    pub(super) stream: TlsStream<TcpStream>,
    pub(super) public_key: String,
    pub(super) binding: [u8; 32],
}

impl Configs {
    pub(super) fn new(key: &NodeKey) -> Result<Self, Error> {
        let provider = crosstie_https::crypto_provider();
        let secret = PrivatePkcs8KeyDer::from(key.to_pkcs8().to_vec());
        let public = [KEY_INFO_PREFIX, key.pair().public_key().as_ref()].concat();
        let own = Arc::new(CertifiedKey::new(
            vec![public.into()],
            provider.key_provider.load_private_key(secret.into())?,
        ));
        let verifier = Arc::new(ProofOfKey(provider.signature_verification_algorithms));
        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(verifier.clone())
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(own.clone())));
        server.send_tls13_tickets = 0;
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(own)));
        client.resumption = rustls::client::Resumption::disabled();
        Ok(Self { acceptor: Arc::new(server).into(), connector: Arc::new(client).into() })
    }

    pub(super) async fn accept(&self, socket: TcpStream) -> io::Result<NodeChannel> {
        let stream = self.acceptor.accept(socket).await?;
        let binding = login::channel_binding(stream.get_ref().1);
        NodeChannel::new(stream.into(), binding)
    }

    pub(super) async fn connect(&self, socket: TcpStream) -> io::Result<NodeChannel> {
        let stream = self.connector.connect(socket.peer_addr()?.ip().into(), socket).await?;
        let binding = login::channel_binding(stream.get_ref().1);
        NodeChannel::new(stream.into(), binding)
    }
}

impl NodeChannel {
    fn new(stream: TlsStream<TcpStream>, binding: Option<[u8; 32]>) -> io::Result<Self> {
        let presented = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
        let public_key = presented.and_then(|info| info.strip_prefix(KEY_INFO_PREFIX)).map(hex);
        let public_key =
            public_key.ok_or_else(|| io::Error::other("the peer presented no Ed25519 key"))?;
        Ok(Self {
            stream,
            public_key,
            binding: binding.ok_or_else(|| io::Error::other("the channel has no binding"))?,
        })
    }
}

/// Checks that the peer holds the key that it presents.
#[derive(Debug)]
struct ProofOfKey(WebPkiSupportedAlgorithms);

macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = SubjectPublicKeyInfoDer::from(key.as_ref());
            verify_tls13_signature_with_raw_key(message, &key, signature, &self.0)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for ProofOfKey {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    signature_checks!();
}

impl ClientCertVerifier for ProofOfKey {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    signature_checks!();
}
