"""Where EEG comes from: finding a stream, its identity, its time, and replays."""
