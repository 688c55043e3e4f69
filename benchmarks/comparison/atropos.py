"""N4 on each echo, then Atropos in the reference's brain: REFERENCE OUT ECHO [ECHO]."""

import sys

import ants

reference, out, *files = sys.argv[1:]
mask = ants.threshold_image(ants.image_read(reference), 1, 3)
echoes = [ants.n4_bias_field_correction(ants.image_read(path)) for path in files]
result = ants.atropos(a=echoes, x=mask, i="Kmeans[3]", m="[0.2,1x1x1]", c="[5,0]")
ants.image_write(result["segmentation"], out)
