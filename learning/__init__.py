"""Make the weights of mrfseg's learnt prior. None of this is installed with the package."""
