"""Run the workflows of many scans, on this machine or through one of Nipype's plugins."""
