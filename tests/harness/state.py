"""The messages and stub of shared-memory services, as grpcio generates them."""

import sys

import grpc

from harness.router import ROOT

sys.path.append(str(ROOT / "proto"))
messages, services = grpc.protos_and_services("crosstie/state/v1/state.proto")
