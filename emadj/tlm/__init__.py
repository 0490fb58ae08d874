"""Frequency-domain TLM on whole cells. As in `emadj.grid`, the speed and impedance of light are 1."""
