"""What the user describes. Fields are named as the keys of the case file."""
