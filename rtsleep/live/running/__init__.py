"""A scorer as a program: its job, process and terminal, the orders to it, and its checks."""
