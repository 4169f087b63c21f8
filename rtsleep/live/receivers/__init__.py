"""The other end of the markers: `GateClient` and the ward."""
