"""The change of lesions between visits, and the history of each."""
