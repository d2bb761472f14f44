import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest

from audit import Audit
from kubectl import QUICKSTART, Namespace, run


def pytest_addoption(parser: pytest.Parser) -> None:
    # Being required, it also keeps a bare `pytest` off the current kubeconfig context.
    parser.addoption("--image", required=True, help="set by e2e/run")
    parser.addoption("--audit-log", type=Path, help="set by e2e/run on its private cluster")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Iterator[None]:
    report = yield
    if report.failed:
        state = run("kubectl", "get", "pods,crosstie", "--all-namespaces")
        log = run(
            "kubectl",
            "logs",
            "-n",
            "crosstie-system",
            "-lapp.kubernetes.io/name=crosstie",
            "--prefix",
            "--tail=25",
        )
        report.sections += [("cluster", state), ("operator", log)]
    return report


@contextmanager
def new_namespace(config: pytest.Config) -> Iterator[Namespace]:
    namespace = Namespace(f"e2e-{secrets.token_hex(4)}", bool(config.getoption("audit_log")))
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    metadata = {"name": namespace.name, "labels": labels}
    namespace.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    with namespace.forwards:
        yield namespace
    run("kubectl", "delete", "namespace", namespace.name, "--wait=false", "--ignore-not-found")


@pytest.fixture
def empty(pytestconfig: pytest.Config) -> Iterator[Namespace]:
    """A new namespace that enforces the `restricted` level."""
    with new_namespace(pytestconfig) as namespace:
        yield namespace


@pytest.fixture(scope="module")
def shared(pytestconfig: pytest.Config) -> Iterator[Namespace]:
    with new_namespace(pytestconfig) as namespace:
        yield namespace


@pytest.fixture
def app(shared: Namespace) -> Namespace:
    """The quickstart, Ready, on pods that the tests of a module share."""
    shared.kubectl("apply", "-f", QUICKSTART)
    shared.ready("-f", str(QUICKSTART))
    return shared


@pytest.fixture
def system(pytestconfig: pytest.Config) -> Iterator[Namespace]:
    """The operator's namespace."""
    namespace = Namespace("crosstie-system", bool(pytestconfig.getoption("audit_log")))
    with namespace.forwards:
        yield namespace


@pytest.fixture
def image(pytestconfig: pytest.Config) -> str:
    """Helm's option for the image under test."""
    repository, _, tag = pytestconfig.getoption("image").rpartition(":")
    return f"--set-string=image.repository={repository},image.tag={tag}"


@pytest.fixture
def audit(pytestconfig: pytest.Config) -> Audit:
    return Audit(pytestconfig.getoption("audit_log"))
