"""S on other waves than a result's own: renormalised, single-ended, mixed-mode, and in time."""
