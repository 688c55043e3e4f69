"""From an archive of DICOM files to a BIDS dataset. This package knows nothing of the fit.

    index -> number -> convert -> judge -> name -> publish

``run`` takes these steps. What identifies a patient goes only to the ``key``.
"""

import logging
import warnings

# pydicom's remarks on a file would quote its name or its values, which may identify a patient.
warnings.filterwarnings("ignore", module="pydicom")
logging.getLogger("pydicom").propagate = False
