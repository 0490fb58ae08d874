"""Mode matching for cascades of rectangular guides."""
