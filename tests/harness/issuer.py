"""An OpenID Connect issuer on loopback."""

import json
import ssl
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread
from typing import Any, Self

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

from harness.certificates import AUTHORITY
from harness.endpoint import HOST
from harness.manifests import Fields, Manifests, permission
from harness.tenancy import source, tenancy

KEY = rsa.generate_private_key(65537, 2048)
KID = "first"


def jwk(kid: str = KID, **members: Any) -> Fields:
    key = jwt.get_algorithm_by_name("RS256").to_jwk(KEY.public_key(), as_dict=True)
    return {"kty": "RSA", "n": key["n"], "e": key["e"], "use": "sig", "kid": kid, **members}


class Issuer:
    """Its name is its URL and `path`. The key set is served only as `media_type`."""

    def __init__(
        self, path: str = "", keys_path: str = "/keys", media_type: str = "application/json"
    ) -> None:
        self.requests: list[str] = []
        self.key_set = {"keys": [jwk()]}
        self.headers: dict[str, str] = {}
        self.answers = Event()
        """While this is clear, requests hang."""
        self.answers.set()
        issuer = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                issuer.requests.append(self.path)
                issuer.answers.wait()
                documents = {
                    f"{path.rstrip('/')}/.well-known/openid-configuration": (
                        "application/json",
                        issuer.configuration,
                    ),
                    keys_path: (media_type, issuer.key_set),
                }
                with suppress(OSError):
                    if self.path in documents:
                        self.reply(*documents[self.path])
                    else:
                        self.send_error(404)

            def reply(self, content_type: str, document: Any) -> None:
                accepted = {each.strip() for each in self.headers.get("Accept", "*/*").split(",")}
                if not accepted & {content_type, "*/*"}:
                    self.send_error(406)
                    return
                body = json.dumps(document).encode()
                self.send_response(200)
                headers = {"Content-Type": content_type, "Content-Length": str(len(body))}
                for name, value in (headers | issuer.headers).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments: Any) -> None:
                """Its requests are kept instead."""

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        AUTHORITY.issue().present_in(context)
        self._server = ThreadingHTTPServer((HOST, 0), Handler)
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.address = f"{HOST}:{self._server.server_port}"
        self.name = f"https://{self.address}{path}"
        self.keys_url = f"https://{self.address}{keys_path}"
        self.configuration = {"issuer": self.name, "jwks_uri": self.keys_url}

    def __enter__(self) -> Self:
        Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.answers.set()
        self._server.shutdown()
        self._server.server_close()

    def token(self, claims: Fields | None = None, **header: Any) -> str:
        """A claim that is None is left out."""
        usual = {"iss": self.name, "aud": "crosstie", "sub": "ann", "exp": int(time.time()) + 600}
        given = usual | (claims or {})
        payload = {name: value for name, value in given.items() if value is not None}
        return jwt.encode(payload, KEY, "RS256", {"kid": KID, **header})

    def trusted(self, /, **fields: Any) -> Manifests:
        """A tenant that takes its tokens. Keywords are fields of the entry in `auth.jwt`."""
        usual = {"issuer": self.name, "audience": "crosstie", "roles": ["user"], "ca": source("ca")}
        entry = usual | fields
        served = tenancy(jwt=[entry])
        served.secrets["logins"]["ca"] = AUTHORITY.pem
        roles = sorted({"admin", "user", *entry["roles"]})
        served.realm["roles"] = [{"name": name, "permissions": [permission()]} for name in roles]
        return served
