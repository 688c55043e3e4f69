"""What every layer speaks of: options, contrasts, tissues, findings and tables of labels."""
