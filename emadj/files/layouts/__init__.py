"""Writers of the files from which a board is made. All that they are given is in mm."""
