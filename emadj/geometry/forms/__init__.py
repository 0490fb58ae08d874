"""The bodies of the shapes that are swept or imported. Each module registers one with `make_bodies`."""

from emadj.geometry.forms import imported, loft, revolve, trace

__all__ = ["imported", "loft", "revolve", "trace"]
