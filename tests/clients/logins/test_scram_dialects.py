"""WAMP-SCRAM by a client that is written from the specification."""

import hashlib
import hmac
import json
import subprocess
from base64 import b64decode, b64encode

import pytest
from argon2.low_level import Type, hash_secret_raw
from autobahn.wamp.auth import create_authenticator

from harness.peer import Kind
from harness.router import CROSSTIE, Router
from harness.tenancy import DENIED, as_principal, source, tenancy

PASSWORD = "a pencil"
NONCE = "egVDf3DMJh0="


def mac(key, message):
    return hmac.digest(key, message.encode(), "sha256")


def pbkdf2_verifier():
    salt = bytes(range(16))
    salted = hashlib.pbkdf2_hmac("sha256", PASSWORD.encode(), salt, 4096)
    return {
        "kdf": "pbkdf2",
        "iterations": 4096,
        "salt": salt.hex(),
        "stored-key": hashlib.sha256(mac(salted, "Client Key")).hexdigest(),
        "server-key": mac(salted, "Server Key").hex(),
    }


def salted_password(password, terms):
    salt, iterations = b64decode(terms["salt"]), terms["iterations"]
    if terms["kdf"] == "pbkdf2":
        return hashlib.pbkdf2_hmac("sha256", password.encode(), salt, iterations)
    assert terms["kdf"] == "argon2id13"
    return hash_secret_raw(password.encode(), salt, iterations, terms["memory"], 1, 32, Type.ID)


def log_in(peer, authid, password):
    """Returns the router's last answer, and the signature that the router owes."""
    extra = {"nonce": NONCE, "channel_binding": None}
    _, method, terms = peer.hello(authmethods=["wamp-scram"], authid=authid, authextra=extra)
    nonce = terms["nonce"]
    assert method == "wamp-scram"
    assert nonce.startswith(NONCE)
    name = authid.replace("=", "=3D").replace(",", "=2C")
    server_first = f"r={nonce},s={terms['salt']},i={terms['iterations']}"
    message = f"n={name},r={NONCE},{server_first},c=biws,r={nonce}"
    salted = salted_password(password, terms)
    client_key = mac(salted, "Client Key")
    signature = mac(hashlib.sha256(client_key).digest(), message)
    proof = bytes(a ^ b for a, b in zip(client_key, signature, strict=True))
    extra = {"nonce": nonce, "channel_binding": None, "cbind_data": None}
    peer.send(Kind.AUTHENTICATE, b64encode(proof).decode(), extra)
    return peer.receive(), b64encode(mac(mac(salted, "Server Key"), message)).decode()


@pytest.fixture(scope="module")
def router():
    served = tenancy({"proxy": {"replicas": 1}}, runtimePrincipals=True)
    served.tenant["auth"]["principals"] += [
        {"name": "cn=ann,o=shop", "role": "user", "scram": source("pbkdf2")},
        {"name": "bob", "role": "user", "scram": source("argon2")},
    ]
    command = [CROSSTIE, "tenant", "scram", "/dev/stdin"]
    served.secrets["logins"] |= {
        "pbkdf2": json.dumps(pbkdf2_verifier()),
        "argon2": subprocess.check_output(command, input=PASSWORD, text=True),
    }
    with Router(served, nodes=2) as started:
        started.await_nodes(2)
        yield started


@pytest.mark.parametrize("node", [0, 1], ids=["worker", "proxy"])
@pytest.mark.parametrize("authid", ["cn=ann,o=shop", "bob"])
def test_the_specifications_exchange_proves_each_side(router, connect, authid, node):
    endpoint = router.endpoint("raw", node)
    (kind, _, welcome), signature = log_in(connect(endpoint), authid, PASSWORD)
    assert kind == Kind.WELCOME
    assert (welcome["authid"], welcome["authmethod"]) == (authid, "wamp-scram")
    assert welcome["authextra"]["verifier"] == signature
    assert log_in(connect(endpoint), authid, "a guess")[0][2] == DENIED
    assert log_in(connect(endpoint), "nobody", PASSWORD)[0][2] == DENIED


async def test_one_password_of_a_run_time_principal_serves_both_dialects(router, connect, join):
    root = as_principal(connect(router.raw), "root")
    fields = {"authid": "eve", "role": "user", "password": PASSWORD, "methods": ["scram"]}
    root.outcome("crosstie.principal.put", **fields)
    assert log_in(connect(router.raw), "eve", PASSWORD)[0][0] == Kind.WELCOME
    autobahn = create_authenticator("scram", authid="eve", password=PASSWORD)
    assert (await join(router.raw, authenticator=autobahn)).authmethod == "scram"


def test_a_request_for_channel_binding_is_refused_and_not_ignored(router, connect):
    extra = {"nonce": NONCE, "channel_binding": "tls-unique"}
    reply = connect(router.raw).hello(authmethods=["wamp-scram"], authid="bob", authextra=extra)
    assert reply[0] == Kind.ABORT
    assert "no channel binding" in reply[1]["message"]
