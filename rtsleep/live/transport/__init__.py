"""How streams are found and markers travel: LSL, as scorers and receivers both use it."""
