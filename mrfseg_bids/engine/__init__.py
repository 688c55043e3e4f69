"""Arrays in, arrays out. Nothing here knows of files, BIDS or Nipype."""
