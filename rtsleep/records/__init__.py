"""What is kept of a bed or a patient: the journal, sessions, and the record that holds them."""
