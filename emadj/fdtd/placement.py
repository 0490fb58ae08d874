"""Where runs are stepped: in this process, on an executor, or split across ranks."""

from emadj.fdtd.farmed import FarmedRecording
from emadj.fdtd.recording import Recording
from emadj.fdtd.setup import Setup
from emadj.fdtd.split import SplitRecording


def recording_for(setup: Setup) -> type[Recording]:
    if setup.slab:
        return SplitRecording
    return FarmedRecording if setup.settings.executor else Recording
