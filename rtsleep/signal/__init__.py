"""From an amplifier's samples to clean, checked epochs: channels, units, filters and checks."""
