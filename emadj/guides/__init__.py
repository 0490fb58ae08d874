"""What mode matching and finite elements share: rectangular guides, and reciprocal networks of them."""
