"""The keys of a material in a case file."""

from emadj.case.schema import Number, Table


class MaterialTable(Table):
    """An entry of [materials]."""

    epsilon: Number = None
    mu: Number = None
    sigma: Number = None
    loss_tangent: Number = None
    thickness: Number = None
    coating: bool = False
    roughness: Number = None
    nodule_radius: Number = None
    surface_ratio: Number = None
