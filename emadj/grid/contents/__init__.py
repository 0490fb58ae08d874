"""What a region holds: its materials, and the energy that each of them stores and loses."""
