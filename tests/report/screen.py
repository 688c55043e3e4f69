"""What an element of a page looks like."""

import io

import numpy as np
from PIL import Image


def shot(element):
    return np.asarray(Image.open(io.BytesIO(element.screenshot())).convert("RGB")).astype(int)


def coloured(element):
    return np.mean(np.ptp(shot(element), axis=2) > 40)
