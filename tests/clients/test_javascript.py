"""Runs the JavaScript clients' tests in `programs`, against a router and a Python callee."""

import asyncio
import json
import os
import re
import subprocess
from dataclasses import asdict
from pathlib import Path

import pytest

from harness.certificates import AUTHORITY
from harness.manifests import EVERY_TRANSPORT
from harness.router import ROOT


@pytest.mark.parametrize("client", ["autobahn", "wampy"])
async def test_a_javascript_client_passes_its_tests(serve, join, capfd, client):
    node = subprocess.check_output([ROOT / "tests/tools", "node"], text=True).strip()
    router = serve(transports=EVERY_TRANSPORT)
    python = await join(router.raw, "cbor")
    await python.register(lambda *values: [repr(value) for value in values], "python.describe")

    authority = router.folder / "authority.pem"
    authority.write_text(AUTHORITY.pem)
    endpoints = {name: router.endpoint(name) for name in EVERY_TRANSPORT}
    described = {name: {**asdict(at), "url": at.url} for name, at in endpoints.items()}
    finished = await asyncio.to_thread(
        subprocess.run,
        [node, "--test-reporter=tap", Path(__file__).parent / f"programs/{client}.test.cjs"],
        env={**os.environ, "ENDPOINTS": json.dumps(described), "NODE_EXTRA_CA_CERTS": authority},
        timeout=80,
    )
    assert finished.returncode == 0
    assert re.search(r"^# pass [1-9]", capfd.readouterr().out, re.MULTILINE)
