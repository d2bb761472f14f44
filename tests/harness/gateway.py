"""The gRPC gateway's messages and stub, as grpcio generates them from the .proto file."""

import sys
from typing import Any

import grpc

from harness.certificates import AUTHORITY
from harness.endpoint import HOST, Endpoint
from harness.router import ROOT

sys.path.append(str(ROOT / "proto"))
messages, services = grpc.protos_and_services("crosstie/gateway/v1/gateway.proto")


def channel(endpoint: Endpoint) -> Any:
    address, options = f"{HOST}:{endpoint.port}", [("grpc.enable_http_proxy", 0)]
    if not endpoint.tls:
        return grpc.insecure_channel(address, options)
    trust = grpc.ssl_channel_credentials(AUTHORITY.pem.encode())
    return grpc.secure_channel(address, trust, options)


def pack(value: Any) -> Any:
    match value:
        case None:
            return messages.Value(null_value=0)
        case list():
            return messages.Value(list_value={"items": [pack(item) for item in value]})
        case dict():
            return messages.Value(dict_value={"entries": {k: pack(v) for k, v in value.items()}})
        case int() if value >= 1 << 63:
            return messages.Value(uint_value=value)
    kind = {bool: "bool", int: "int", float: "double", str: "string", bytes: "bytes"}[type(value)]
    return messages.Value(**{f"{kind}_value": value})


def unpack(value: Any) -> Any:
    match value.WhichOneof("kind"):
        case "null_value":
            return None
        case "list_value":
            return [unpack(item) for item in value.list_value.items]
        case "dict_value":
            return {key: unpack(item) for key, item in sorted(value.dict_value.entries.items())}
        case kind:
            return getattr(value, kind)
