"""The standard spaces that outputs can be written in. This module imports nothing heavy."""

#: TemplateFlow's name for the space of the atlas.
TEMPLATE = "MNI152NLin2009aSym"
#: The size of the voxels in mm, by the name that the user gives.
SPACES = {TEMPLATE: 1, f"{TEMPLATE}:res-2": 2}

_ADDRESS = f"https://templateflow.s3.amazonaws.com/tpl-{TEMPLATE}/tpl-{TEMPLATE}_res-1_T1w.nii.gz"
NO_OTHER_SPACE = (
    "that is the space of mrfseg's atlas. TemplateFlow has no transform from it to another "
    "template, so register the two templates once, as with antsRegistration, and chain the warps"
)


def space_fields(name: str) -> dict[str, str]:
    """Return what an image's sidecar says of one of ``SPACES``."""
    resolution = {"Resolution": f"{SPACES[name]} mm"} if name != TEMPLATE else {}
    return {"SpatialReference": _ADDRESS, **resolution}
