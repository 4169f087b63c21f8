"""Takes lines, the heartbeat and what stimuli left out of a window of signal."""
