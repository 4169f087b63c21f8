"""Which samples electrical stimuli have spoiled, and what is left to decide on."""
