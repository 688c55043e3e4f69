"""Everything that is made from a fit, a folder for each stage. ``registry`` lists them.

A folder's ``__init__.py`` declares the stage, and imports nothing heavy, so that ``--help`` stays
quick. Its ``run.py`` does the work, and is imported only by a run that needs it.
"""
