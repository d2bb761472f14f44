"""Under `serve`, a worker that is stopped holds up no change on the others."""

import os
import signal
import socket
from contextlib import ExitStack, contextmanager, suppress

import pytest

from harness.endpoint import HOST
from harness.router import Router
from harness.tenancy import as_principal, tenancy
from harness.waiting import eventually

REMOVED = "wamp.error.no_such_principal"
SOON = 8
"""Seconds. Ample for a change on a busy machine, and less than any wait for a stopped worker."""


@pytest.fixture
def mesh():
    with Router(tenancy({"replicas": 3}), nodes=3) as router:
        router.await_nodes(3)
        yield router


@contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


def remove_joe(mesh):
    auth = mesh.manifests.tenant["auth"]
    auth["principals"] = [each for each in auth["principals"] if each["name"] != "joe"]


def await_realm(mesh, realm, node):
    eventually(lambda: realm in mesh.admin("/metrics", node)[1], f"node {node} has {realm}", SOON)


def test_the_healthy_workers_remove_a_principal_and_the_stopped_one_catches_up(mesh, connect):
    joes = [as_principal(connect(mesh.endpoint("raw", node)), "joe") for node in range(3)]
    bystander = as_principal(connect(mesh.endpoint("raw", 1)), "root")
    remove_joe(mesh)
    with stopped(mesh.node_pid(1)):
        # Each snapshot is more than a pipe holds.
        mesh.manifests.realms += [f"filler{index}" for index in range(150)]
        for realm in ("first", "second"):
            mesh.manifests.realms.append(realm)
            mesh.apply()
            await_realm(mesh, realm, 0)
            await_realm(mesh, realm, 2)
        assert [joes[node].dismissed() for node in (0, 2)] == [REMOVED, REMOVED]
        eventually(lambda: "worker 1: its process does not answer" in mesh.log, "it is named")
    assert joes[1].dismissed() == REMOVED
    await_realm(mesh, "second", 1)
    assert bystander.so_far() == []
    eventually(lambda: "every worker has caught up" in mesh.log, "that is logged")


def test_removing_a_stopped_worker_delays_nothing(mesh):
    with stopped(mesh.node_pid(2)):
        mesh.manifests.cluster["replicas"] = 2
        mesh.manifests.realms.append("added")
        mesh.apply()
        await_realm(mesh, "added", 0)
        await_realm(mesh, "added", 1)


def test_a_worker_that_refuses_late_is_asked_again_and_undoes_nothing(mesh, connect):
    remove_joe(mesh)
    mesh.manifests.transports["more"] = {"type": "RawSocket"}
    mesh.manifests.realms.append("added")
    with ExitStack() as occupants:
        with stopped(mesh.node_pid(1)):
            mesh.apply()
            occupants.enter_context(socket.create_server((HOST, mesh.endpoint("more", 1).port)))
            await_realm(mesh, "added", 0)
        eventually(lambda: "in use" in mesh.log, "the refusal is logged")
        assert connect(mesh.raw).log_in("the ticket of joe", "joe") is not None
    await_realm(mesh, "added", 1)
