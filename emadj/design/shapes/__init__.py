"""Design on outlines: the limits that keep them fit to be made, and the gradient along them."""
