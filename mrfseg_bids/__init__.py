"""Tissue segmentation and bias correction of PD/T2 brain MRI."""
