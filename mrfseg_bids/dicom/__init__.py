"""From an archive of DICOM files to a BIDS dataset. This package knows nothing of the fit.

    index -> number -> convert -> judge -> name -> publish

``run`` takes these steps. What identifies a patient goes only to the ``key``.
"""
