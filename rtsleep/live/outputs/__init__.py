"""What a stimulator may hear: the marker outlets and the serial line."""
