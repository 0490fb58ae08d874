"""The method of moments for thin wires."""
