"""How far the flag can be trusted for one patient, going by the eye marks."""
