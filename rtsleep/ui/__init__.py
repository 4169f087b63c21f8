"""The windows. `flow` leads from one to the next."""
