"""A login with a cached key never waits for the issuer."""

from harness.issuer import jwk
from harness.peer import Kind
from harness.tenancy import DENIED
from harness.waiting import eventually

GAVE_UP = "cannot fetch the issuer's keys"


def test_a_stale_key_set_serves_while_the_issuer_hangs_and_is_then_replaced(serve, connect, issuer):
    issuer.headers["Cache-Control"] = "public, max-age=1"
    router = serve(**vars(issuer.trusted(jwksURL=issuer.keys_url)))

    def log_in():
        peer = connect(router.raw)
        refusal = peer.log_in(issuer.token())
        peer.close()
        return refusal

    def is_refreshing():
        assert log_in() is None
        return len(issuer.requests) > 1

    assert log_in() is None
    issuer.answers.clear()
    eventually(is_refreshing, "the stale set is asked for")
    assert log_in() is None
    assert GAVE_UP not in router.log

    issuer.key_set["keys"] = [jwk("second")]
    issuer.answers.set()
    eventually(lambda: log_in() == DENIED, "the withdrawn key is refused")


def test_a_login_with_an_unknown_key_holds_up_no_other(serve, connect, issuer):
    router = serve(**vars(issuer.trusted(jwksURL=issuer.keys_url)))
    assert connect(router.raw).log_in(issuer.token()) is None
    issuer.answers.clear()

    def is_fetching():
        stranger = connect(router.raw)
        stranger.hello(authmethods=["ticket"])
        stranger.send(Kind.AUTHENTICATE, issuer.token(kid="unknown"), {})
        return len(issuer.requests) > 1

    eventually(is_fetching, "the unknown key is asked for")
    assert connect(router.raw).log_in(issuer.token()) is None
    assert GAVE_UP not in router.log
