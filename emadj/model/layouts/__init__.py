"""Readers of Gerber, Excellon, DXF and GDSII files. All that they return is in mm."""
