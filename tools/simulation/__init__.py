"""The real run loop, scorer and recorder against a simulated clock, network and amplifier."""
