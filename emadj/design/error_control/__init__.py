"""Error control: how wrong a result may be, where that arises, and a grid that meets a given accuracy."""
