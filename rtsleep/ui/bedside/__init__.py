"""The bedside window, its rows, and the scorer behind it."""
