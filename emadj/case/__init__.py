"""Cases: from TOML to objects and back, and the choice of solver."""
