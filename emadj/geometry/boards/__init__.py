"""The plane geometry of circuit boards: a file's image as clean outlines, and copper as layers."""
