"""A scorer as a program: its job, process and terminal, its holds, and checks of its set-up."""
