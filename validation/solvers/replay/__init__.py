"""First-order elements on the user's own mesh: what their program should have computed."""
