"""How far the mix of rows has moved. That needs no outcomes, and raises no alert."""
