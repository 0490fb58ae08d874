"""Figures. They never use pyplot, so no window opens and no global state changes."""
